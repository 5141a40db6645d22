//! `kind = "comedi"`: a DAQ board with a Comedi driver, such as a USB-DUX or an NI USB-6501.

use super::DeviceKind;
use crate::io::device::{Demand, Driver};
use crate::io::device_plan::UsedChannel;
use crate::io::kernel::comedi::{Board, Place, Range, Reference, Subdevice, SubdeviceKind, choose};
use crate::io::kernel::{self, Chip, Class, KernelDriver, Reader, Subsystem, Survey, Writer};
use crate::io::polled::Trouble;
use crate::io::{DevicePlan, Emulation, Role};
use crate::settings::{Invalid, require};
use std::path::PathBuf;

/// The first part of a channel's name, and the kind of subdevice that has it.
const PREFIXES: [(&str, SubdeviceKind); 4] = [
    ("ai", SubdeviceKind::AnalogInput),
    ("di", SubdeviceKind::DigitalInput),
    ("ao", SubdeviceKind::AnalogOutput),
    ("do", SubdeviceKind::DigitalOutput),
];

pub static CLASS: Class = Class {
    kind: "comedi",
    folder: "sys/class/comedi",
    is_chip: |entry| !entry.contains("_subd"),
    name: |chip| {
        if chip.is_made_up {
            chip.stated_name()
        } else {
            Board::open(&chip.node())?.name()
        }
    },
    survey,
    has_ranges: true,
};

#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Comedi {
    chip: String,
    reference: Option<Reference>,
    root: Option<PathBuf>,
}

impl DeviceKind for Comedi {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        KernelDriver::boxed(&CLASS, &self.chip, self.root.clone(), self.clone())
    }

    fn channel_keys(&self) -> &'static [&'static str] {
        &["device_range"]
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        kernel::emulation(plan)
    }
}

/// A channel as it is named: `ai:3` on the first subdevice that can serve it, or `ai:1:3` on subdevice 1.
#[derive(Debug, PartialEq)]
struct Name {
    kind: SubdeviceKind,
    subdevice: Option<u8>,
    channel: u16,
}

impl Name {
    fn parse(text: &str) -> Option<Self> {
        let (prefix, subdevice, channel) = match text.split(':').collect::<Vec<_>>()[..] {
            [prefix, channel] => (prefix, None, channel),
            [prefix, subdevice, channel] => (prefix, Some(subdevice.parse().ok()?), channel),
            _ => return None,
        };
        Some(Self {
            kind: PREFIXES.iter().find(|known| known.0 == prefix)?.1,
            subdevice,
            channel: channel.parse().ok()?,
        })
    }
}

fn is_analog(kind: SubdeviceKind) -> bool {
    matches!(
        kind,
        SubdeviceKind::AnalogInput | SubdeviceKind::AnalogOutput
    )
}

fn role(kind: SubdeviceKind) -> Role {
    match kind {
        SubdeviceKind::AnalogInput | SubdeviceKind::DigitalInput => Role::Input,
        _ => Role::Output,
    }
}

fn serves(subdevice: &Subdevice, kind: SubdeviceKind) -> bool {
    subdevice.kind == kind || (subdevice.kind == SubdeviceKind::Digital && !is_analog(kind))
}

/// A channel that has been found on its board. A digital one has no range.
struct Channel {
    board: Board,
    place: Place,
    range: Option<Range>,
    works_either_way: bool,
}

impl Comedi {
    fn open(&self, chip: &Chip, used: &UsedChannel) -> Result<Channel, Trouble> {
        let wrong = |words: &str| Trouble::Mismatch(format!("{}: {words}", used.channel()));
        let missing =
            || wrong("the board has no such channel; `deadtime scan` lists those that it has");
        let name = Name::parse(used.channel()).ok_or_else(missing)?;
        let board = Board::open(&chip.node())?;
        let is_it = |found: &Subdevice| {
            serves(found, name.kind)
                && name
                    .subdevice
                    .is_none_or(|index| found.index == u32::from(index))
        };
        let subdevice = board.subdevices()?.into_iter().find(is_it);
        let channel = name.channel.into();
        let subdevice = subdevice
            .filter(|found| channel < found.channels())
            .ok_or_else(missing)?;
        let mut range = None;
        if is_analog(name.kind) {
            let chosen = choose(
                &board.ranges(&subdevice, channel)?,
                used.settings.device_range,
                used.settings.raw_ends(),
            );
            range = Some(chosen.map_err(|words| wrong(&words))?);
        }
        let mut references = [
            Reference::Ground,
            Reference::Common,
            Reference::Differential,
        ]
        .into_iter();
        let reference = match self
            .reference
            .filter(|_| name.kind == SubdeviceKind::AnalogInput)
        {
            Some(asked) if !subdevice.offers(asked) => {
                return Err(wrong("the board cannot measure against that `reference`"));
            }
            asked => asked.or_else(|| references.find(|&each| subdevice.offers(each))),
        };
        Ok(Channel {
            place: Place {
                subdevice: subdevice.index,
                channel,
                range: range.map_or(0, |range| range.index),
                reference: reference.unwrap_or(Reference::Ground),
            },
            board,
            range,
            works_either_way: subdevice.kind == SubdeviceKind::Digital,
        })
    }
}

impl Subsystem for Comedi {
    fn check(&self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        let forms = match demand.role {
            Role::Input => "must be `ai:N` or `di:N`, or with a subdevice as in \"di:2:5\"",
            Role::Output => "must be `ao:N` or `do:N`, or with a subdevice as in \"do:2:5\"",
        };
        let name = Name::parse(demand.channel).filter(|name| role(name.kind) == demand.role);
        let kind = name.ok_or_else(|| Invalid::new("channel", forms))?.kind;
        require(
            is_analog(kind) || demand.settings.device_range.is_none(),
            "device_range",
            "is only for an analog channel",
        )?;
        if kind == SubdeviceKind::AnalogOutput {
            demand.settings.require_raw("volts or the milliamperes")?;
        }
        Ok((!is_analog(kind)).then_some([0.0, 1.0]))
    }

    fn may_be_same(&self, one: &str, other: &str) -> bool {
        Name::parse(one)
            .zip(Name::parse(other))
            .is_some_and(|(one, other)| {
                let subdevices = one.subdevice.zip(other.subdevice);
                (one.kind, one.channel) == (other.kind, other.channel)
                    && subdevices.is_none_or(|(a, b)| a == b)
            })
    }

    fn input(&self, chip: &Chip, used: &UsedChannel) -> Result<Reader, Trouble> {
        if chip.is_made_up {
            return Ok(chip.stand_in_input(used));
        }
        let Channel {
            board,
            place,
            range,
            works_either_way,
        } = self.open(chip, used)?;
        // Many boards set the direction of a whole port at once, so to make this an input might let a heater's line go.
        if works_either_way && board.is_output(place)? {
            return Err(Trouble::Mismatch(format!(
                "{} is set as an output, as a whole port may be if one of its lines is; use another port, or plug the board in again",
                used.channel()
            )));
        }
        let stated = used.settings.raw_ends();
        Ok(Box::new(move || {
            let count = board.read(place)?;
            Ok(range.map_or(count.into(), |range| range.value(count, stated)))
        }))
    }

    fn output(&self, chip: &Chip, used: &UsedChannel) -> Result<Writer, Trouble> {
        if chip.is_made_up {
            let mut write = chip.stand_in_output(used);
            let is_digital = used.channel().starts_with("do");
            return Ok(Box::new(move |raw| {
                write(if is_digital { (raw >= 0.5).into() } else { raw })
            }));
        }
        let Channel {
            board,
            place,
            range,
            works_either_way,
        } = self.open(chip, used)?;
        let count = move |raw: f64| range.map_or((raw >= 0.5).into(), |range| range.count(raw));
        if works_either_way {
            // The line then begins to drive with its safe value, and not with an old one.
            board.write(place, count(used.safe_raw))?;
            board.make_output(place)?;
        }
        Ok(Box::new(move |raw| board.write(place, count(raw))))
    }
}

fn survey(chip: &Chip) -> Result<Survey, Trouble> {
    chip.require_node()?;
    let board = Board::open(&chip.node())?;
    let mut survey = Survey::default();
    for subdevice in board
        .subdevices()?
        .iter()
        .filter(|subdevice| subdevice.channels() > 0)
    {
        for (prefix, kind) in PREFIXES
            .into_iter()
            .filter(|known| serves(subdevice, known.1))
        {
            let mut keys = format!("channel = \"{prefix}:{}:0\"", subdevice.index);
            let mut remark = format!("channels 0 to {}", subdevice.channels() - 1);
            if is_analog(kind) {
                let ranges = board.ranges(subdevice, 0)?;
                let shown: Vec<String> = ranges.iter().map(Range::to_string).collect();
                remark += &format!("; ranges {}", shown.join(", "));
                if let (Ok(widest), Role::Output) = (choose(&ranges, None, None), role(kind)) {
                    keys += &format!(", raw = [{}, {}]", widest.ends.clamp(0.0), widest.ends.high);
                }
            }
            match role(kind) {
                Role::Input => survey.inputs.push((keys, remark)),
                Role::Output => survey.outputs.push((keys, remark)),
            }
        }
    }
    Ok(survey)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(300))]
        #[test]
        fn a_name_gives_its_parts_and_nothing_else_is_one(place in 0..4usize, subdevice: Option<u8>, channel: u16, junk in "(:[0-9]{1,2}:1|x|/|:|é)") {
            let (prefix, kind) = PREFIXES[place];
            let text = format!("{prefix}:{}{channel}", subdevice.map_or(String::new(), |index| format!("{index}:")));
            prop_assert_eq!(Name::parse(&text), Some(Name { kind, subdevice, channel }));
            prop_assert_eq!(Name::parse(&(text + &junk)), None);
        }
    }
}
