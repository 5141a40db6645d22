//! A board's node, and the ioctls of `linux/comedi.h`.

use super::Range;
use crate::io::kernel::attribute;
use crate::io::polled::Trouble;
use crate::law::Limits;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

const NAME_BYTES: usize = 20;
const INSN_READ: u32 = 0x400_0000;
const INSN_WRITE: u32 = 0x800_0001;
const INSN_CONFIG: u32 = 0xC00_0003;
const DIO_OUTPUT: u32 = 1;
const DIO_QUERY: u32 = 28;
/// These two flags say that the highest count, and the ranges, differ from channel to channel.
const SDF_MAXDATA: u32 = 0x10;
const SDF_RANGETYPE: u32 = 0x40;
/// The flags of the three references follow each other from this one.
const SDF_GROUND: u32 = 0x10_0000;
const UNIT_VOLT: u32 = 0;
const RF_EXTERNAL: u32 = 0x100;

#[repr(C)]
#[derive(Default)]
struct DevInfo {
    version: u32,
    subdevices: u32,
    driver_name: [u8; NAME_BYTES],
    board_name: [u8; NAME_BYTES],
    rest: [i32; 32],
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
struct SubdInfo {
    kind: u32,
    channels: u32,
    flags: u32,
    timer_type: u32,
    chanlist_length: u32,
    highest_count: u32,
    channel_flags: u32,
    range_type: u32,
    rest: [u32; 10],
}

#[repr(C)]
struct ChanInfo {
    subdevice: u32,
    highest_counts: *mut u32,
    flags: *mut u32,
    range_types: *mut u32,
    unused: [u32; 4],
}

#[repr(C)]
struct RangeInfo {
    range_type: u32,
    ranges: *mut KRange,
}

#[repr(C)]
#[derive(Clone, Default)]
struct KRange {
    /// These two are in millionths.
    min: i32,
    max: i32,
    flags: u32,
}

#[repr(C)]
struct Insn {
    instruction: u32,
    count: u32,
    data: *mut u32,
    subdevice: u32,
    chanspec: u32,
    unused: [u32; 3],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
#[repr(u32)]
pub enum SubdeviceKind {
    AnalogInput = 1,
    AnalogOutput = 2,
    DigitalInput = 3,
    DigitalOutput = 4,
    /// Its lines work either way.
    Digital = 5,
}

/// What an analog input is measured against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reference {
    Ground = 0,
    Common = 1,
    Differential = 2,
}

#[derive(Clone, Copy)]
pub struct Subdevice {
    pub index: u32,
    pub kind: SubdeviceKind,
    info: SubdInfo,
}

impl Subdevice {
    pub fn channels(&self) -> u32 {
        self.info.channels
    }

    pub fn offers(&self, reference: Reference) -> bool {
        self.info.flags & (SDF_GROUND << reference as u32) != 0
    }
}

pub struct Board {
    node: File,
    path: PathBuf,
}

#[allow(unsafe_code)]
impl Board {
    pub fn open(path: &Path) -> Result<Self, Trouble> {
        let node = File::options().read(true).write(true).open(path);
        let node = node.map_err(|error| attribute::trouble(path, &error))?;
        Ok(Self {
            node,
            path: path.into(),
        })
    }

    /// # Safety
    ///
    /// `argument`, and whatever it points to, must have room for all that the request with that `number` writes.
    unsafe fn ioctl<T>(&self, number: u8, argument: *mut T) -> Result<(), Trouble> {
        let request = nix::request_code_read!(b'd', number, size_of::<T>());
        // SAFETY: the caller vouches for the argument.
        let result = unsafe { libc::ioctl(self.node.as_raw_fd(), request, argument) };
        nix::Error::result(result)
            .map(drop)
            .map_err(|error| attribute::trouble(&self.path, &error.into()))
    }

    fn info(&self) -> Result<DevInfo, Trouble> {
        let mut info = DevInfo::default();
        // SAFETY: COMEDI_DEVINFO writes one DevInfo.
        unsafe { self.ioctl(1, &raw mut info) }.map(|()| info)
    }

    pub fn name(&self) -> Result<String, Trouble> {
        let bytes = self.info()?.board_name;
        Ok(
            String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default())
                .into(),
        )
    }

    /// Those that have analog or digital channels.
    pub fn subdevices(&self) -> Result<Vec<Subdevice>, Trouble> {
        let mut infos = vec![SubdInfo::default(); self.info()?.subdevices as usize];
        // SAFETY: COMEDI_SUBDINFO writes one for each subdevice, and those cannot change while the node is open.
        unsafe { self.ioctl(2, infos.as_mut_ptr()) }?;
        let known = |(info, index): (SubdInfo, u32)| {
            Some(Subdevice {
                index,
                kind: SubdeviceKind::from_repr(info.kind)?,
                info,
            })
        };
        Ok(infos.into_iter().zip(0..).filter_map(known).collect())
    }

    pub fn ranges(&self, subdevice: &Subdevice, channel: u32) -> Result<Vec<Range>, Trouble> {
        let info = subdevice.info;
        let [mut highest_counts, mut range_types] = [info.highest_count, info.range_type]
            .map(|shared| vec![shared; info.channels as usize]);
        let list = |flag: u32, list: &mut Vec<u32>| {
            if info.flags & flag == 0 {
                std::ptr::null_mut()
            } else {
                list.as_mut_ptr()
            }
        };
        let mut lists = ChanInfo {
            subdevice: subdevice.index,
            highest_counts: list(SDF_MAXDATA, &mut highest_counts),
            flags: std::ptr::null_mut(),
            range_types: list(SDF_RANGETYPE, &mut range_types),
            unused: [0; 4],
        };
        // SAFETY: COMEDI_CHANINFO writes one entry for each channel to each list that is not null.
        unsafe { self.ioctl(3, &raw mut lists) }?;
        let Some((&highest_count, &range_type)) = highest_counts
            .iter()
            .zip(&range_types)
            .nth(channel as usize)
        else {
            return Ok(Vec::new());
        };
        let mut ranges = vec![KRange::default(); usize::from(range_type as u16)];
        let mut query = RangeInfo {
            range_type,
            ranges: ranges.as_mut_ptr(),
        };
        // SAFETY: COMEDI_RANGEINFO writes as many ranges as the low half of the type says, or else it refuses.
        unsafe { self.ioctl(8, &raw mut query) }?;
        let range = |(range, index): (KRange, u8)| Range {
            index,
            ends: Limits {
                low: f64::from(range.min) / 1e6,
                high: f64::from(range.max) / 1e6,
            },
            highest_count,
            is_volts: range.flags & 0xFF == UNIT_VOLT,
            is_external: range.flags & RF_EXTERNAL != 0,
        };
        Ok(ranges.into_iter().zip(0..=u8::MAX).map(range).collect())
    }

    fn instruct<const N: usize>(
        &self,
        instruction: u32,
        at: Place,
        mut data: [u32; N],
    ) -> Result<[u32; N], Trouble> {
        let mut insn = Insn {
            instruction,
            count: N as u32,
            data: data.as_mut_ptr(),
            subdevice: at.subdevice,
            chanspec: (at.reference as u32) << 24 | u32::from(at.range) << 16 | at.channel,
            unused: [0; 3],
        };
        // SAFETY: COMEDI_INSN reads and writes `count` words of `data`.
        unsafe { self.ioctl(12, &raw mut insn) }.map(|()| data)
    }
}

/// A channel, with how it is to be converted.
#[derive(Clone, Copy)]
pub struct Place {
    pub subdevice: u32,
    pub channel: u32,
    pub range: u8,
    pub reference: Reference,
}

impl Board {
    pub fn read(&self, at: Place) -> Result<u32, Trouble> {
        self.instruct(INSN_READ, at, [0]).map(|[count]| count)
    }

    pub fn write(&self, at: Place, count: u32) -> Result<(), Trouble> {
        self.instruct(INSN_WRITE, at, [count]).map(drop)
    }

    pub fn make_output(&self, at: Place) -> Result<(), Trouble> {
        self.instruct(INSN_CONFIG, at, [DIO_OUTPUT]).map(drop)
    }

    pub fn is_output(&self, at: Place) -> Result<bool, Trouble> {
        self.instruct(INSN_CONFIG, at, [DIO_QUERY, 0])
            .map(|[_, direction]| direction == DIO_OUTPUT)
    }
}
