//! Each figure beside its peer: `cargo bench --bench peers`. `docs/performance.md` says what each includes.
//!
//! After `--`, names choose parts, and `--quick` shortens them. The table goes to stdout as Markdown.
//! It exits with 1 if a figure is missed.

#[path = "../../tests/common/master.rs"]
mod master;

mod dashboard;
mod ethercat;
mod loops;
mod masters;
mod modbus;
mod process;
mod sample;
mod sim;
mod table;
mod wakeup;

use std::process::ExitCode;
use table::Table;

/// The error says what is lacking, and how to get it.
type Part = fn(&mut Table) -> Result<(), String>;

const PARTS: [(&str, Part); 15] = [
    ("wakeup", wakeup::idle),
    ("stress", wakeup::stressed),
    ("sample", sample::compare),
    ("loops", loops::against_linuxcnc),
    ("dead-time", loops::longer_dead_time),
    ("scale", loops::ten_times_as_many),
    ("testing", loops::in_a_test),
    ("minute", loops::for_a_minute),
    ("clients", dashboard::wakeup_while_busy),
    ("masters", masters::compare),
    ("memory", dashboard::memory),
    ("ethercat", ethercat::against_soem),
    ("rate", ethercat::highest_rate),
    ("modbus", modbus::compare),
    ("sim", sim::compare),
];

fn main() -> ExitCode {
    // Cargo adds `--bench`. Without it this is `cargo test --all-targets`, which must time nothing.
    let (flags, names): (Vec<String>, Vec<String>) = std::env::args()
        .skip(1)
        .partition(|word| word.starts_with('-'));
    if !flags.iter().any(|flag| flag == "--bench") {
        return ExitCode::SUCCESS;
    }
    let known = [&["--bench", "--quick"][..], &PARTS.map(|part| part.0)].concat();
    if let Some(unknown) = flags
        .iter()
        .chain(&names)
        .find(|word| !known.contains(&word.as_str()))
    {
        eprintln!(
            "there is no {unknown}; choose among {}",
            known[1..].join(", ")
        );
        return ExitCode::from(2);
    }
    let mut table = Table::begin(flags.iter().any(|flag| flag == "--quick"));
    for (name, part) in PARTS
        .iter()
        .filter(|part| names.is_empty() || names.iter().any(|name| name == part.0))
    {
        table.part = name;
        if let Err(lacking) = part(&mut table) {
            table.skip(&lacking);
        }
    }
    ExitCode::from(u8::from(table.missed))
}
