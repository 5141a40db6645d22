//! Finds a chip by its name and by where it is connected. Its number, as in `hwmon2`, changes from boot to boot.

use super::{Reader, Writer, attribute};
use crate::io::device_plan::UsedChannel;
use crate::io::polled::Trouble;
use crate::settings::suggest;
use std::fs;
use std::path::{Path, PathBuf};

/// One of the kernel's lists of chips.
#[derive(Debug)]
pub struct Class {
    /// The `kind` of its devices in a configuration.
    pub kind: &'static str,
    /// Where the list is, and which of its entries are chips.
    pub folder: &'static str,
    pub is_chip: fn(&str) -> bool,
    pub name: fn(&Chip) -> Result<String, Trouble>,
    pub survey: fn(&Chip) -> Result<Survey, Trouble>,
    /// Whether an input's `raw` chooses how the chip measures it.
    pub has_ranges: bool,
}

/// What `scan` shows of a chip.
#[derive(Default)]
pub struct Survey {
    /// Further keys that its device needs.
    pub keys: &'static str,
    /// Each has the keys of a channel, and a remark.
    pub inputs: Vec<(String, String)>,
    pub outputs: Vec<(String, String)>,
}

#[derive(Clone, Debug)]
pub struct Chip {
    /// Its entry in the list, such as `gpiochip0`.
    pub entry: String,
    /// Its folder under `/sys/devices`, which leads through the bus that it is on. No other chip can come to have it.
    pub folder: PathBuf,
    /// Whether it is in a made-up tree, where files stand in for a node's ioctls.
    pub is_made_up: bool,
}

impl Chip {
    pub fn node(&self) -> PathBuf {
        Path::new("/dev").join(&self.entry)
    }

    /// A made-up chip must not be taken for the real one with its number.
    pub fn require_node(&self) -> Result<(), Trouble> {
        match self.is_made_up {
            true => Err(Trouble::Mismatch(format!(
                "{} is made up, and cannot list its channels",
                self.entry
            ))),
            false => Ok(()),
        }
    }

    /// What its attribute `name` says.
    pub fn stated_name(&self) -> Result<String, Trouble> {
        attribute::read(&self.folder.join("name"))
    }

    /// In a made-up tree, a channel that would take an ioctl is a file with its value.
    pub fn stand_in_input(&self, used: &UsedChannel) -> Reader {
        let file = self.folder.join(used.channel());
        Box::new(move || attribute::number(&file))
    }

    pub fn stand_in_output(&self, used: &UsedChannel) -> Writer {
        let file = self.folder.join(used.channel());
        Box::new(move |raw| attribute::write(&file, raw))
    }

    /// Its attributes, in order.
    pub fn attributes(&self) -> Vec<String> {
        entries(&self.folder)
    }

    /// The names on the way to it from its nearest bus outwards, such as `1-0048` and `i2c-1`.
    fn connections(&self) -> impl Iterator<Item = &str> {
        let outwards = self
            .folder
            .iter()
            .rev()
            .skip(1)
            .filter_map(|part| part.to_str());
        outwards.take_while(|&part| part != "devices")
    }

    /// Its address on its nearest bus, or its USB port. The folders of its class, which have no digit, are passed over.
    pub fn address(&self) -> &str {
        let mut connections = self.connections();
        let nearest = connections.find(|part| part.contains(|c: char| c.is_ascii_digit()));
        nearest.map_or("", |part| without_bus(part).unwrap_or(part))
    }

    /// The number of a bus may change too, so `0048` stands for `1-0048`.
    fn is_at(&self, place: &str) -> bool {
        self.connections()
            .any(|part| part == place || without_bus(part) == Some(place))
    }
}

fn without_bus(part: &str) -> Option<&str> {
    let (bus, rest) = part.split_once('-')?;
    bus.parse::<u32>().ok().map(|_| rest)
}

fn entries(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<String> = entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        .collect();
    names.sort();
    names
}

impl Class {
    /// Every chip, with what a configuration calls it, or else why that is not known.
    pub fn list(&self, root: Option<&Path>) -> Vec<(Chip, Result<String, Trouble>)> {
        let chips = self.named(root);
        let title = |chip: &Chip, name: &String| {
            let twins = chips
                .iter()
                .filter(|(other, known)| known.as_ref() == Ok(name) && other.folder != chip.folder);
            let is_own = |place: &&str| twins.clone().all(|(twin, _)| !twin.is_at(place));
            let mut places = chip
                .connections()
                .flat_map(|part| without_bus(part).into_iter().chain([part]));
            match places
                .find(is_own)
                .filter(|_| twins.clone().next().is_some())
            {
                Some(place) => format!("{name}@{place}"),
                None => name.clone(),
            }
        };
        let titled = |(chip, name): &(Chip, Result<String, Trouble>)| {
            (chip.clone(), name.clone().map(|name| title(chip, &name)))
        };
        chips.iter().map(titled).collect()
    }

    fn named(&self, root: Option<&Path>) -> Vec<(Chip, Result<String, Trouble>)> {
        let folder = root.unwrap_or(Path::new("/")).join(self.folder);
        let chip = |entry: String| {
            let chip = Chip {
                folder: folder.join(&entry).canonicalize().ok()?,
                entry,
                is_made_up: root.is_some(),
            };
            // In a configuration `@` begins the place.
            let name = (self.name)(&chip).map(|name| name.replace(['@', '/'], "_"));
            Some((chip, name))
        };
        entries(&folder)
            .into_iter()
            .filter(|entry| (self.is_chip)(entry))
            .filter_map(chip)
            .collect()
    }

    /// Of two that fit it takes neither, since a guess might drive the wrong heater. The error has the cause and the cure.
    pub fn find(&self, wanted: &str, root: Option<&Path>) -> Result<Chip, String> {
        let (name, place) = wanted
            .split_once('@')
            .map_or((wanted, None), |(name, place)| (name, Some(place)));
        let chips = self.named(root);
        let is_namesake =
            |(_, known): &&(Chip, Result<String, Trouble>)| known.as_deref() == Ok(name);
        let namesakes: Vec<&Chip> = chips
            .iter()
            .filter(is_namesake)
            .map(|(chip, _)| chip)
            .collect();
        let fits = |chip: &&Chip| place.is_none_or(|place| chip.is_at(place));
        let fitting: Vec<&Chip> = namesakes.iter().copied().filter(fits).collect();
        if let [chip] = fitting[..] {
            return Ok(chip.clone());
        }
        let kind = self.kind;
        let (titles, troubles): (Vec<_>, Vec<_>) = self
            .list(root)
            .into_iter()
            .map(|chip| chip.1)
            .partition(Result::is_ok);
        let titles: Vec<String> = titles.into_iter().flatten().collect();
        Err(match troubles.into_iter().find_map(Result::err) {
            _ if !fitting.is_empty() => {
                let twins: Vec<&str> = titles
                    .iter()
                    .map(String::as_str)
                    .filter(|title| title.split('@').next() == Some(name))
                    .collect();
                format!(
                    "several {kind} chips fit {wanted:?}; set `chip` to one of `{}`",
                    twins.join("`, `")
                )
            }
            _ if !namesakes.is_empty() => {
                let addresses: Vec<&str> = namesakes.iter().map(|chip| chip.address()).collect();
                format!(
                    "there is no {kind} chip {wanted:?}, only such at {}; connect it",
                    addresses.join(" and ")
                )
            }
            Some(trouble) => format!("the {kind} chip {wanted:?} is not found, and {trouble}"),
            None if titles.is_empty() => format!(
                "there is no {kind} chip at all; connect it, and load its driver or its overlay"
            ),
            None => format!(
                "there is no {kind} chip {wanted:?}; connect it, or {}",
                suggest(wanted, titles.iter().map(String::as_str))
            ),
        })
    }
}
