//! What on this PC will hurt real-time behaviour, and how to mend it.

use super::{ControlThread, RuntimeReport, RuntimeSettings, Schedule};
use crate::control::{Controller, link};
use crate::io::ethercat::coalescing;
use crate::io::{DevicePlan, Medium, Wiring};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::unistd::{AccessFlags, access};
use serde::Serialize;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// A wake-up later than this, in microseconds, is worth mending.
const LATE_US: f64 = 200.0;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    pub check: &'static str,
    pub ok: bool,
    pub found: String,
    /// `None` if all is well.
    pub cure: Option<String>,
}

fn finding(
    check: &'static str,
    ok: bool,
    found: impl Into<String>,
    cure: impl Into<String>,
) -> Finding {
    Finding {
        check,
        ok,
        found: found.into(),
        cure: (!ok).then(|| cure.into()),
    }
}

/// Takes about two seconds, and opens no device.
pub fn examine(settings: &RuntimeSettings, devices: &[DevicePlan]) -> Result<Vec<Finding>, String> {
    let (fifo, timing) = measure(settings)?;
    let wakeup = timing.wakeup_us;
    let mut findings = Kernel("/".into()).examine(settings.cpu);
    findings.extend(privileges(fifo, settings.priority()));
    findings.extend(device_permissions(devices));
    let interfaces = devices
        .iter()
        .filter(|plan| plan.driver.medium() == Some(Medium::Ethernet));
    findings.extend(interfaces.filter_map(|plan| {
        let name = plan.driver.place();
        coalescing::delays(name).map(|delays| interrupt_coalescing(name, delays))
    }));
    findings.push(finding(
        "latency",
        wakeup.max <= LATE_US,
        format!("wake-up delay over {} cycles at 1 kHz: median {:.0} µs, 99 % {:.0} µs, worst {:.0} µs", timing.cycles, wakeup.p50, wakeup.p99, wakeup.max),
        "mend the findings above, and turn off deep C-states in the firmware; or keep sample times at ten times the worst delay or more",
    ));
    Ok(findings)
}

/// Runs the real control thread with no loop. Returns whether it got SCHED_FIFO, and its timing.
fn measure(settings: &RuntimeSettings) -> Result<(bool, RuntimeReport), String> {
    let schedule = Schedule {
        tick: Duration::from_millis(1),
        end: 2000,
        spin: Duration::ZERO,
    };
    let settings = RuntimeSettings {
        realtime: super::Realtime::Preferred,
        ..settings.clone()
    };
    let (mut control, mut timing) = ControlThread::spawn(&settings, schedule, Default::default())?;
    control.run(
        Controller::new(Vec::new(), Default::default(), Vec::new(), link(1).0),
        Wiring::default(),
    );
    while !control.has_ended() {
        std::thread::sleep(Duration::from_millis(50));
    }
    timing.collect();
    Ok((control.fifo, timing.report(&RuntimeReport::default())))
}

fn has_capability(number: u32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> number & 1 == 1)
}

fn privileges(fifo: bool, priority: u8) -> [Finding; 2] {
    const CAP_IPC_LOCK: u32 = 14;
    let may = |granted: bool, what: &str| {
        format!("this user may {}{what}", if granted { "" } else { "not " })
    };
    let cure = |limit: &str| {
        format!(
            "run it as the systemd service, or add `USER - {limit}` to /etc/security/limits.conf and log in again"
        )
    };
    let locks = has_capability(CAP_IPC_LOCK)
        || getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|limit| limit.1 == RLIM_INFINITY);
    [
        finding(
            "priority limit",
            fifo,
            may(fifo, &format!("use SCHED_FIFO {priority}")),
            cure(&format!("rtprio {priority}")),
        ),
        finding(
            "memory limit",
            locks,
            may(locks, "lock all memory"),
            cure("memlock unlimited"),
        ),
    ]
}

/// With no configuration, of every USB serial port.
fn device_permissions(devices: &[DevicePlan]) -> Vec<Finding> {
    const CAP_NET_RAW: u32 = 13;
    let port = |path: &Path| {
        let (found, cure) = match access(path, AccessFlags::R_OK | AccessFlags::W_OK) {
            Ok(()) => ("can be used", ""),
            Err(nix::Error::ENOENT) => (
                "is not there",
                "plug it in, or find its name with `deadtime scan`",
            ),
            Err(_) => (
                "is not this user's to use",
                "sudo adduser $USER dialout, and log in again",
            ),
        };
        finding(
            "devices",
            cure.is_empty(),
            format!("{} {found}", path.display()),
            cure,
        )
    };
    let of_device = |plan: &DevicePlan| match (plan.driver.medium()?, plan.driver.place()) {
        (Medium::Tcp | Medium::Program, _) => None,
        (Medium::Kernel, place) => Some(match plan.driver.obstacle(plan) {
            Some(words) => {
                let (found, cure) = words.rsplit_once("; ").unwrap_or((&words, ""));
                finding("devices", false, found, cure)
            }
            None => finding("devices", true, format!("{place} can be used"), ""),
        }),
        (Medium::Ethernet, name) if !name.contains('/') => {
            Some(match nix::net::if_::if_nametoindex(name) {
                Err(_) => finding(
                    "devices",
                    false,
                    format!("there is no interface {name}"),
                    "`ip link` lists them",
                ),
                Ok(_) if has_capability(CAP_NET_RAW) => {
                    finding("devices", true, format!("{name} can be used"), "")
                }
                Ok(_) => finding(
                    "devices",
                    false,
                    format!("{name} needs CAP_NET_RAW"),
                    "run it as the systemd service, or sudo setcap cap_net_raw+ep $(command -v deadtime)",
                ),
            })
        }
        (_, path) => Some(port(path.as_ref())),
    };
    let mut findings: Vec<Finding> = devices.iter().filter_map(of_device).collect();
    if devices.is_empty() {
        findings.extend(
            crate::io::probe::list_ports("/dev".as_ref())
                .iter()
                .map(|(name, _)| port(name)),
        );
    }
    if findings.is_empty() {
        findings.push(finding(
            "devices",
            true,
            "there is no serial port or interface to check",
            "",
        ));
    }
    findings
}

/// A network card that gathers frames before it interrupts adds up to a millisecond to each EtherCAT cycle.
fn interrupt_coalescing(interface: &str, delays: coalescing::Delays) -> Finding {
    let coalescing::Delays {
        rx_us,
        tx_us,
        adaptive,
    } = delays;
    finding(
        "interrupt coalescing",
        delays == coalescing::Delays::default(),
        format!(
            "{interface} has rx-usecs {rx_us} and tx-usecs {tx_us}{}",
            if adaptive { ", and adapts them" } else { "" }
        ),
        format!("sudo {}, at every boot", delays.cure(interface)),
    )
}

/// The kernel's settings, under this root.
struct Kernel(PathBuf);

impl Kernel {
    fn read(&self, path: &str) -> String {
        std::fs::read_to_string(self.0.join(path))
            .unwrap_or_default()
            .trim()
            .into()
    }

    /// One file from each entry of a folder that has it.
    fn read_each(&self, folder: &str, file: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.0.join(folder))
            .into_iter()
            .flatten()
            .flatten();
        entries
            .filter_map(|entry| {
                Some(
                    std::fs::read_to_string(entry.path().join(file))
                        .ok()?
                        .trim()
                        .into(),
                )
            })
            .collect()
    }

    fn examine(&self, cpu: Option<usize>) -> Vec<Finding> {
        let realtime = self.read("sys/kernel/realtime") == "1"
            || self.read("proc/sys/kernel/version").contains("PREEMPT_RT");
        let budget = self.read("proc/sys/kernel/sched_rt_runtime_us");
        let mut governors = self.read_each("sys/devices/system/cpu", "cpufreq/scaling_governor");
        governors.sort();
        governors.dedup();
        let isolated = self.read("sys/devices/system/cpu/isolated");
        let on_isolated = cpu.is_some_and(|cpu| in_list(&isolated, cpu));
        let own_cpu = cpu.or(isolated
            .split([',', '-'])
            .next()
            .and_then(|first| first.parse().ok()));
        let affinities = self.read_each("proc/irq", "smp_affinity_list");
        let sharing = affinities
            .iter()
            .filter(|list| own_cpu.is_none_or(|cpu| in_list(list, cpu)))
            .count();
        vec![
            finding(
                "kernel",
                realtime,
                format!(
                    "{} is {}PREEMPT_RT",
                    self.read("proc/sys/kernel/osrelease"),
                    if realtime { "" } else { "not " }
                ),
                "on Debian, sudo apt install linux-image-rt-amd64, and boot it",
            ),
            finding(
                "RT throttling",
                budget == "-1",
                if budget == "-1" {
                    "off".into()
                } else {
                    format!(
                        "real-time threads are stopped once they have used {budget} µs of a second"
                    )
                },
                "with `spin` or a busy control thread, put kernel.sched_rt_runtime_us = -1 in /etc/sysctl.d/deadtime.conf",
            ),
            finding(
                "governor",
                governors.iter().all(|governor| governor == "performance"),
                if governors.is_empty() {
                    "the kernel does not scale the clock".into()
                } else {
                    governors.join(", ")
                },
                "add cpufreq.default_governor=performance to the kernel's command line",
            ),
            match isolated.as_str() {
                "" => finding(
                    "isolated CPUs",
                    false,
                    "none",
                    "add isolcpus=N to the kernel's command line, and set `runtime.cpu` to N",
                ),
                list => finding(
                    "isolated CPUs",
                    on_isolated,
                    list,
                    "set `runtime.cpu` to one of them, and name that file to `deadtime doctor`",
                ),
            },
            finding(
                "interrupts",
                sharing == 0,
                format!(
                    "{sharing} of {} may land on the control thread's CPU",
                    affinities.len()
                ),
                "list the other CPUs as irqaffinity= on the kernel's command line, and stop irqbalance; only an EtherCAT port's own belong there",
            ),
        ]
    }
}

/// Whether a list such as `0,2-3` has that CPU.
fn in_list(list: &str, cpu: usize) -> bool {
    list.split(',').any(|part| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        first.parse().is_ok_and(|first: usize| first <= cpu)
            && last.parse().is_ok_and(|last: usize| cpu <= last)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_card_that_coalesces_is_found_with_the_command_that_stops_it() {
        let cure = |rx_us, tx_us, adaptive| {
            interrupt_coalescing(
                "enp2s0",
                coalescing::Delays {
                    rx_us,
                    tx_us,
                    adaptive,
                },
            )
            .cure
        };
        assert_eq!(cure(0, 0, false), None);
        assert_eq!(
            cure(3, 0, false).unwrap(),
            "sudo ethtool -C enp2s0 rx-usecs 0, at every boot"
        );
        assert!(
            cure(0, 50, true)
                .unwrap()
                .contains("enp2s0 adaptive-rx off rx-usecs 0 tx-usecs 0")
        );
        // The kernel has no such setting for the loopback, and no such interface as the second.
        assert_eq!(
            coalescing::delays("lo"),
            Some(coalescing::Delays::default())
        );
        assert_eq!(coalescing::delays("no-such-name"), None);
    }

    #[test]
    fn each_bad_setting_is_found_with_a_cure_and_no_good_one_is() {
        let files = [
            (
                "kernel",
                "proc/sys/kernel/version",
                "#1 SMP PREEMPT_RT Debian",
                "#1 SMP PREEMPT_DYNAMIC",
            ),
            (
                "RT throttling",
                "proc/sys/kernel/sched_rt_runtime_us",
                "-1",
                "950000",
            ),
            (
                "governor",
                "sys/devices/system/cpu/cpu3/cpufreq/scaling_governor",
                "performance",
                "powersave",
            ),
            (
                "isolated CPUs",
                "sys/devices/system/cpu/isolated",
                "1,3-4",
                "1-2",
            ),
            ("interrupts", "proc/irq/24/smp_affinity_list", "0-2", "0-13"),
        ];
        for (spoilt, ..) in files {
            let root = tempfile::tempdir().unwrap();
            for (check, file, good, bad) in files {
                std::fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
                std::fs::write(
                    root.path().join(file),
                    if check == spoilt { bad } else { good },
                )
                .unwrap();
            }
            let findings = Kernel(root.path().into()).examine(Some(3));
            let with_cure: Vec<_> = findings
                .iter()
                .filter(|f| f.cure.is_some())
                .map(|f| f.check)
                .collect();
            assert_eq!(with_cure, [spoilt]);
        }
    }
}
