fn main() -> std::process::ExitCode {
    deadtime::main()
}
