//! A variable of an FMU: its type, its shape, and what may be done with it.

use super::description::Version;
use roxmltree::Node;
use std::collections::BTreeMap;
use toml::Value;

/// A whole array is exchanged for each of its elements that is used, so it has this many at most.
const LONGEST_ARRAY: usize = 100_000;

/// These are the types of FMI 3, by the names in its functions. Those of FMI 2 are among them.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::Display, strum::VariantArray,
)]
pub enum Type {
    #[strum(to_string = "Float64", serialize = "Real")]
    Float64,
    Float32,
    Int8,
    UInt8,
    Int16,
    UInt16,
    #[strum(to_string = "Int32", serialize = "Integer")]
    Int32,
    UInt32,
    Int64,
    UInt64,
    Boolean,
    String,
}

impl Type {
    pub(super) fn holds(self, value: &Value) -> bool {
        let whole = value.as_integer().or(value
            .as_float()
            .filter(|x| x.fract() == 0.0)
            .map(|x| x as i64));
        let within = |low: i64, high: i64| whole.is_some_and(|whole| (low..=high).contains(&whole));
        match self {
            Self::Float64 | Self::Float32 => value.is_float() || value.is_integer(),
            Self::Int8 => within(i8::MIN.into(), i8::MAX.into()),
            Self::UInt8 => within(0, u8::MAX.into()),
            Self::Int16 => within(i16::MIN.into(), i16::MAX.into()),
            Self::UInt16 => within(0, u16::MAX.into()),
            Self::Int32 => within(i32::MIN.into(), i32::MAX.into()),
            Self::UInt32 => within(0, u32::MAX.into()),
            Self::Int64 => within(i64::MIN, i64::MAX),
            Self::UInt64 => within(0, i64::MAX),
            Self::Boolean => value.is_bool() || within(0, 1),
            Self::String => value.as_str().is_some_and(|text| !text.contains('\0')),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub name: String,
    pub reference: u32,
    /// There is none for a clock or binary data, which cannot be used here.
    pub value_type: Option<Type>,
    pub shape: Shape,
    pub(super) causality: String,
    variability: String,
    /// Its value before anything sets it, if it has one, or that of each element; NaN if that is not a number.
    starts: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Scalar,
    /// This is a whole array of FMI 3, with so many elements. It is used through its elements.
    Array(usize),
    /// The index counts from 0, and through the rows of a matrix in turn.
    Element {
        index: usize,
        length: usize,
    },
}

/// A value for a variable, which its type can hold.
#[derive(Clone, Debug, PartialEq)]
pub struct Assignment {
    pub variable: Variable,
    pub value: Value,
}

impl Variable {
    pub fn is_input(&self) -> bool {
        self.causality == "input"
    }

    /// Whether it can be set between two steps.
    pub fn is_tunable(&self) -> bool {
        self.is_input() || (self.causality == "parameter" && self.variability == "tunable")
    }

    /// Whether it can be set before the first step.
    pub(super) fn has_settable_start(&self) -> bool {
        !self.starts.is_empty()
            && self.variability != "constant"
            && self.causality != "structuralParameter"
    }

    pub(super) fn is_number(&self) -> bool {
        self.value_type
            .is_some_and(|value_type| value_type != Type::String)
    }

    /// Its value before anything sets it, if that is a number.
    pub fn start(&self) -> Option<f64> {
        self.starts
            .first()
            .copied()
            .filter(|start| start.is_finite())
    }

    /// The element of an array that has this number, from 1.
    pub(super) fn element(&self, number: usize) -> Option<Self> {
        let Shape::Array(length) = self.shape else {
            return None;
        };
        let index = number.checked_sub(1).filter(|&index| index < length)?;
        Some(Self {
            name: format!("{}[{number}]", self.name),
            shape: Shape::Element { index, length },
            // One start value stands for all elements.
            starts: self
                .starts
                .get(index)
                .or(self.starts.first())
                .copied()
                .into_iter()
                .collect(),
            ..self.clone()
        })
    }

    /// What to write for it, with an array's range of elements.
    pub(super) fn listed_name(&self) -> String {
        match self.shape {
            Shape::Array(length) => format!("{}[1 to {length}]", self.name),
            _ => self.name.clone(),
        }
    }

    /// The variable and its aliases. `sizes` has the start of each structural parameter, by its reference.
    pub(super) fn read(
        node: Node,
        version: Version,
        sizes: &BTreeMap<&str, &str>,
    ) -> Result<Vec<Self>, String> {
        let name = node.attribute("name").unwrap_or_default();
        let reference = node
            .attribute("valueReference")
            .and_then(|text| text.trim().parse().ok());
        let reference =
            reference.ok_or_else(|| format!("its variable {name:?} has no valueReference"))?;
        let typed = if version == Version::Fmi2 {
            node.first_element_child().unwrap_or(node)
        } else {
            node
        };
        let size = |dimension: Node| {
            let by_reference = || sizes.get(dimension.attribute("valueReference")?).copied();
            dimension
                .attribute("start")
                .or_else(by_reference)?
                .trim()
                .parse::<usize>()
                .ok()
        };
        let mut dimensions = node
            .children()
            .filter(|child| child.has_tag_name("Dimension"))
            .peekable();
        let is_array = dimensions.peek().is_some();
        let length = dimensions.try_fold(1usize, |length, dimension| {
            length.checked_mul(size(dimension)?)
        });
        let length = length.filter(|&length| length <= LONGEST_ARRAY);
        let value_type = match (typed.tag_name().name(), version) {
            _ if length.is_none() => None,
            ("String", _) if is_array => None,
            ("Enumeration", Version::Fmi2) => Some(Type::Int32),
            ("Enumeration", Version::Fmi3) => Some(Type::Int64),
            (name, _) => name.parse().ok(),
        };
        let start = typed
            .attribute("start")
            .or(child(node, "Start").map(|_| ""));
        let number = |text: &str| match text {
            "true" => 1.0,
            "false" => 0.0,
            number => number.parse().unwrap_or(f64::NAN),
        };
        let starts: Vec<f64> = start
            .iter()
            .flat_map(|text| text.trim().split(' '))
            .map(number)
            .collect();
        let variable = |name: &str| Self {
            name: name.into(),
            reference,
            value_type,
            shape: if is_array {
                Shape::Array(length.unwrap_or(0))
            } else {
                Shape::Scalar
            },
            causality: node.attribute("causality").unwrap_or("local").into(),
            variability: node.attribute("variability").unwrap_or_default().into(),
            starts: starts.clone(),
        };
        let aliases = node
            .children()
            .filter(|child| child.has_tag_name("Alias"))
            .filter_map(|alias| alias.attribute("name"));
        Ok([name].into_iter().chain(aliases).map(variable).collect())
    }
}

pub(super) fn child<'a>(node: Node<'a, 'a>, name: &str) -> Option<Node<'a, 'a>> {
    node.children().find(|child| child.has_tag_name(name))
}
