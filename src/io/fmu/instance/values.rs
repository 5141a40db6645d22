//! Getting and setting an instance's variables, each in its own C type. What `instance` says of `unsafe` holds here too.

use super::{Functions, Instance, Library, Version};
use crate::io::fmu::variable::{Assignment, Shape, Type, Variable};
use std::ffi::{CString, c_int};
use strum::VariantArray;
use toml::Value;

#[derive(Clone, Copy)]
enum Direction {
    Get,
    Set,
}

impl Instance {
    pub fn get(&mut self, variable: &Variable) -> Result<f64, String> {
        self.exchange_number(Direction::Get, variable, 0.0)
    }

    /// An integer gets the nearest value that it holds, and a Boolean is true from a half up.
    pub fn set(&mut self, variable: &Variable, value: f64) -> Result<(), String> {
        self.exchange_number(Direction::Set, variable, value)
            .map(drop)
    }

    pub fn assign(&mut self, Assignment { variable, value }: &Assignment) -> Result<(), String> {
        match *value {
            Value::String(ref text) => {
                let text = CString::new(text.as_str()).unwrap_or_default();
                self.exchange(Direction::Set, variable, text.as_ptr())
                    .map(drop)
            }
            // A seed may have more digits than a float holds.
            Value::Integer(whole)
                if matches!(variable.value_type, Some(Type::Int64 | Type::UInt64)) =>
            {
                self.exchange(Direction::Set, variable, whole).map(drop)
            }
            Value::Integer(whole) => self.set(variable, whole as f64),
            Value::Boolean(is_true) => self.set(variable, is_true.into()),
            _ => self.set(variable, value.as_float().unwrap_or(f64::NAN)),
        }
    }

    fn exchange_number(
        &mut self,
        direction: Direction,
        variable: &Variable,
        value: f64,
    ) -> Result<f64, String> {
        let whole = value.round();
        Ok(match (variable.value_type, self.library.version) {
            (Some(Type::Float64), _) => self.exchange(direction, variable, value)?,
            (Some(Type::Float32), _) => self.exchange(direction, variable, value as f32)?.into(),
            (Some(Type::Int8), _) => self.exchange(direction, variable, whole as i8)?.into(),
            (Some(Type::UInt8), _) => self.exchange(direction, variable, whole as u8)?.into(),
            (Some(Type::Int16), _) => self.exchange(direction, variable, whole as i16)?.into(),
            (Some(Type::UInt16), _) => self.exchange(direction, variable, whole as u16)?.into(),
            (Some(Type::Int32), _) => self.exchange(direction, variable, whole as i32)?.into(),
            (Some(Type::UInt32), _) => self.exchange(direction, variable, whole as u32)?.into(),
            (Some(Type::Int64), _) => self.exchange(direction, variable, whole as i64)? as f64,
            (Some(Type::UInt64), _) => self.exchange(direction, variable, whole as u64)? as f64,
            (Some(Type::Boolean), Version::Fmi2) => {
                (self.exchange(direction, variable, c_int::from(value >= 0.5))? != 0).into()
            }
            (Some(Type::Boolean), Version::Fmi3) => {
                (self.exchange(direction, variable, u8::from(value >= 0.5))? != 0).into()
            }
            (Some(Type::String) | None, _) => {
                return Err(format!("{:?} is not a number", variable.name));
            }
        })
    }

    /// `T` must be the C type of the variable. Returns `value` as the call has left it.
    fn exchange<T: Copy>(
        &mut self,
        direction: Direction,
        variable: &Variable,
        value: T,
    ) -> Result<T, String> {
        let Shape::Element { index, length } = variable.shape else {
            let mut values = [value];
            return self
                .exchange_all(direction, variable, &mut values)
                .map(|()| values[0]);
        };
        // An array is only got and set whole.
        let mut values = vec![value; length];
        self.exchange_all(Direction::Get, variable, &mut values)?;
        if let Direction::Set = direction {
            values[index] = value;
            self.exchange_all(direction, variable, &mut values)?;
        }
        Ok(values[index])
    }

    fn exchange_all<T>(
        &mut self,
        direction: Direction,
        variable: &Variable,
        values: &mut [T],
    ) -> Result<(), String> {
        let value_type = variable.value_type.unwrap_or(Type::Float64);
        let (row, column) = (value_type as usize, direction as usize);
        let (place, count) = (values.as_mut_ptr().cast(), values.len());
        let status = match &self.functions {
            Functions::Fmi2(_, all) => all[row][column]
                .map(|call| unsafe { call(self.handle, &variable.reference, 1, place) }),
            Functions::Fmi3(_, all) => all[row][column]
                .map(|call| unsafe { call(self.handle, &variable.reference, 1, place, count) }),
        };
        let version = self.library.version;
        let call = || {
            format!(
                "{} of {:?}",
                access_name(direction, value_type, version),
                variable.name
            )
        };
        let status = status.ok_or_else(|| {
            format!(
                "its binary has no function for {}",
                self.library.full_name(&call())
            )
        })?;
        self.check(status, call)
    }
}

impl Functions {
    pub(super) fn of(library: &Library) -> Result<Self, String> {
        unsafe fn accessors<F: Copy>(library: &Library) -> Vec<[Option<F>; 2]> {
            let find = |direction, value_type| unsafe {
                library
                    .function(&access_name(direction, value_type, library.version))
                    .ok()
            };
            Type::VARIANTS
                .iter()
                .map(|&value_type| {
                    [Direction::Get, Direction::Set].map(|way| find(way, value_type))
                })
                .collect()
        }
        unsafe {
            Ok(match library.version {
                Version::Fmi2 => Self::Fmi2(library.function("DoStep")?, accessors(library)),
                Version::Fmi3 => Self::Fmi3(library.function("DoStep")?, accessors(library)),
            })
        }
    }
}

fn access_name(direction: Direction, value_type: Type, version: Version) -> String {
    let verb = match direction {
        Direction::Get => "Get",
        Direction::Set => "Set",
    };
    match (value_type, version) {
        (Type::Float64, Version::Fmi2) => format!("{verb}Real"),
        (Type::Int32, Version::Fmi2) => format!("{verb}Integer"),
        _ => format!("{verb}{value_type}"),
    }
}
