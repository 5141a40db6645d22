//! The part of `deadtime scan` that lists the kernel's chips and the DAQs on USB. It sends them nothing.

use crate::io::KERNEL_CLASSES;
use crate::io::kernel::{Class, Survey};
use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

/// The makers whose DAQs the kernel does not drive, by their USB vendor id.
const USB_MAKERS: [(&str, &str); 2] = [
    (
        "09db",
        r#"# A DAQ of Measurement Computing, through its library uldaq.
[devices.mcc]
kind = "line"
command = ["python3", "/usr/share/deadtime/uldaq_bridge.py"]
# input = { device = "mcc", channel = "AI 0", unit = "V" }
# output = { device = "mcc", channel = "AO 0 {}", reply = "OK", raw = [0, 5], range = [0, 100], safe = 0 }"#,
    ),
    (
        "0cd5",
        "# A LabJack is on USB. Connect a T4, T7 or T8 by Ethernet, and use `deadtime scan --address HOST`.\n\
         # Any other needs a bridge to its maker's library, as a `line` device with a `command`.",
    ),
];

/// A table for each chip, with its channels as comments. `root` is the folder that has `sys`, if it is not the real one.
pub fn configuration(root: Option<&Path>) -> String {
    let mut parts = Vec::new();
    let mut taken = BTreeSet::new();
    for class in KERNEL_CLASSES {
        for (chip, title) in class.list(root) {
            match title.and_then(|title| Ok((title, (class.survey)(&chip)?))) {
                Ok((_, survey)) if survey.inputs.is_empty() && survey.outputs.is_empty() => {}
                Ok((title, survey)) => parts.push(table(
                    &device_name(&title, &mut taken),
                    class,
                    &title,
                    &survey,
                )),
                Err(trouble) => parts.push(comment(&format!("{}: {trouble}", class.kind))),
            }
        }
    }
    let usb = fs::read_dir(root.unwrap_or(Path::new("/")).join("sys/bus/usb/devices"));
    let vendor = |entry: fs::DirEntry| fs::read_to_string(entry.path().join("idVendor")).ok();
    let vendors: Vec<String> = usb
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(vendor)
        .collect();
    let makers = USB_MAKERS
        .iter()
        .filter(|(id, _)| vendors.iter().any(|vendor| vendor.trim() == *id));
    parts.extend(makers.map(|(_, text)| text.to_string()));
    if parts.is_empty() {
        return "\n# The kernel has no Comedi, IIO, hwmon, 1-Wire, PWM or GPIO chip. Load its driver or its overlay.".into();
    }
    format!(
        "\n# Paste the devices that you need, and a channel of each into a loop.\n\n{}",
        parts.join("\n\n")
    )
}

/// A bare key of TOML that no other chip has got.
fn device_name(title: &str, taken: &mut BTreeSet<String>) -> String {
    let mut name = title.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
    while name.is_empty() || !taken.insert(name.clone()) {
        name.push('_');
    }
    name
}

fn table(name: &str, class: &Class, title: &str, survey: &Survey) -> String {
    let mut lines = vec![format!(
        "[devices.{name}]\nkind = \"{}\"\nchip = {}",
        class.kind,
        toml::Value::from(title)
    )];
    lines.extend((!survey.keys.is_empty()).then(|| survey.keys.into()));
    for (role, channels, more) in [
        ("input", &survey.inputs, ""),
        ("output", &survey.outputs, ", range = [0, 100], safe = 0"),
    ] {
        lines.extend(channels.iter().map(|(keys, remark)| {
            let remark = if remark.is_empty() {
                String::new()
            } else {
                format!("  # {remark}")
            };
            comment(&format!(
                "{role} = {{ device = \"{name}\", {keys}{more} }}{remark}"
            ))
        }));
    }
    lines.join("\n")
}

/// A chip's labels are anybody's text, and must stay in their line.
fn comment(text: &str) -> String {
    format!("# {}", text.replace(char::is_control, " "))
}
