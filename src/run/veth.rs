//! Virtual Ethernet cables in a network namespace of this process's own, which goes when it ends.

use nix::net::if_::InterfaceFlags;
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};
use std::process::{Command, Stdio};
use std::time::Duration;

/// Returns whether this process is now cut off from the PC's network. That takes iproute2, and either
/// root or a kernel that lets users make namespaces.
pub fn enter_namespace() -> bool {
    let user = geteuid();
    let group = getegid();
    // Root in the new namespace is what lets `ip` make interfaces there.
    let as_user = || {
        let maps = [
            ("setgroups", "deny".into()),
            ("uid_map", format!("0 {user} 1")),
            ("gid_map", format!("0 {group} 1")),
        ];
        // A kernel may grant the namespace and then deny everything in it, which must be known before it is entered.
        let allowed = quietly(Command::new("unshare").args(["-rn", "true"]));
        allowed
            && unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET).is_ok()
            && maps
                .iter()
                .all(|(file, text)| std::fs::write(format!("/proc/self/{file}"), text).is_ok())
    };
    ip("-V") && (unshare(CloneFlags::CLONE_NEWNET).is_ok() || as_user()) && ip("link set lo up")
}

/// The names of a new cable's two ends. Only for a process that has entered its namespace.
pub fn add_pair(number: usize) -> Option<(String, String)> {
    let near = format!("veth{number}");
    let far = format!("emulator{number}");
    let made = ip(&format!("link add {near} type veth peer name {far}"))
        && [&near, &far]
            .iter()
            .all(|end| ip(&format!("link set {end} up")));
    // The kernel reports the link up to a second later.
    let running = |_| {
        std::thread::sleep(Duration::from_millis(10));
        let ends = nix::ifaddrs::getifaddrs()
            .into_iter()
            .flatten()
            .filter(|end| [&near, &far].contains(&&end.interface_name));
        ends.map(|end| end.flags.contains(InterfaceFlags::IFF_RUNNING))
            .min()
            == Some(true)
    };
    (made && (0..500).any(running)).then_some((near, far))
}

fn ip(arguments: &str) -> bool {
    let run = |program: &&str| quietly(Command::new(program).args(arguments.split(' ')));
    ["ip", "/usr/sbin/ip", "/sbin/ip"].iter().any(run)
}

fn quietly(command: &mut Command) -> bool {
    command
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status()
        .is_ok_and(|status| status.success())
}
