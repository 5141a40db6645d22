//! What an FMU's `modelDescription.xml` says of it and of its variables.

use super::variable::{Assignment, Shape, Variable, child};
use crate::settings::{Invalid, suggest};
use roxmltree::{Document, Node};
use toml::Value;

/// An error lists this many variables at most.
const MOST_LISTED: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Fmi2,
    Fmi3,
}

#[derive(Debug)]
pub struct Description {
    pub version: Version,
    /// The name of its binary.
    pub identifier: String,
    /// The GUID of FMI 2, or the instantiation token of FMI 3.
    pub token: String,
    pub tolerance: Option<f64>,
    variables: Vec<Variable>,
}

impl Description {
    pub fn parse(xml: &str) -> Result<Self, String> {
        check_depth(xml)?;
        let document = Document::parse(xml.trim_start_matches('\u{feff}')).map_err(|error| {
            format!("its modelDescription.xml is broken: {error}; export it again")
        })?;
        let root = document.root_element();
        let (version, token) = match root.attribute("fmiVersion").unwrap_or_default() {
            number if number.starts_with("2.") => (Version::Fmi2, "guid"),
            number if number.starts_with("3.") => (Version::Fmi3, "instantiationToken"),
            other => {
                return Err(format!(
                    "it is of the FMI version {other:.20?}; export it for FMI 2.0 or 3.0"
                ));
            }
        };
        let identifier = child(root, "CoSimulation")
            .and_then(|node| node.attribute("modelIdentifier"))
            .ok_or("it is not for co-simulation; export it as a Co-Simulation FMU, which brings its own solver")?;
        let nodes = child(root, "ModelVariables")
            .into_iter()
            .flat_map(|list| list.children());
        let structural = nodes.clone().filter(|node| node.has_tag_name("UInt64"));
        let sizes = structural
            .filter_map(|node| {
                node.attribute("valueReference")
                    .zip(node.attribute("start"))
            })
            .collect();
        let variables = nodes
            .filter(Node::is_element)
            .map(|node| Variable::read(node, version, &sizes));
        let tolerance =
            child(root, "DefaultExperiment").and_then(|node| node.attribute("tolerance"));
        Ok(Self {
            version,
            identifier: identifier.into(),
            token: root.attribute(token).unwrap_or_default().into(),
            tolerance: tolerance.and_then(|text| text.parse().ok()),
            variables: variables.collect::<Result<Vec<_>, _>>()?.concat(),
        })
    }

    /// A number that can be read.
    pub fn readable(&self, name: Option<&str>) -> Result<Variable, String> {
        self.find(name, "can be read as a number", Variable::is_number)
    }

    /// A number that can be set at every step.
    pub fn drivable(&self, name: Option<&str>) -> Result<Variable, String> {
        self.find(name, "can be set while it runs", |variable| {
            variable.is_number() && variable.is_tunable()
        })
    }

    pub fn has_variable(&self, name: &str) -> bool {
        self.named(name).is_some()
    }

    fn named(&self, name: &str) -> Option<Variable> {
        let whole = |name: &str| self.variables.iter().find(|variable| variable.name == name);
        whole(name).cloned().or_else(|| {
            let (array, number) = name.strip_suffix(']')?.rsplit_once('[')?;
            whole(array)?.element(number.parse().ok()?)
        })
    }

    pub fn has_input(&self) -> bool {
        self.variables.iter().any(Variable::is_input)
    }

    /// A value for before the first step, or for `while_running`.
    pub fn assignment(
        &self,
        name: &str,
        value: &Value,
        while_running: bool,
    ) -> Result<Assignment, String> {
        let (ability, is_able): (_, fn(&Variable) -> bool) = if while_running {
            ("can be set while it runs", Variable::is_tunable)
        } else {
            ("can be given a start value", Variable::has_settable_start)
        };
        let variable = self.find(Some(name), ability, |variable| {
            variable.value_type.is_some() && is_able(variable)
        })?;
        match variable.value_type {
            Some(value_type) if !value_type.holds(value) => {
                Err(format!("{value} does not fit its type, {value_type}"))
            }
            _ => Ok(Assignment {
                variable,
                value: value.clone(),
            }),
        }
    }

    /// The same for each entry of a `parameters` table, in which a name with dots may have become nested tables.
    pub fn assignments(
        &self,
        parameters: &toml::Table,
        while_running: bool,
    ) -> Result<Vec<Assignment>, Invalid> {
        let mut entries: Vec<(String, &Value)> = parameters
            .iter()
            .map(|(name, value)| (name.clone(), value))
            .collect();
        let mut assignments = Vec::new();
        while let Some((name, value)) = entries.pop() {
            if let Value::Table(inner) = value {
                entries.extend(
                    inner
                        .iter()
                        .map(|(part, value)| (format!("{name}.{part}"), value)),
                );
                continue;
            }
            let assignment = self.assignment(&name, value, while_running);
            assignments.push(
                assignment
                    .map_err(|problem| Invalid::new(&format!("parameters.{name}"), problem))?,
            );
        }
        Ok(assignments)
    }

    /// The error lists the variables that would do, with inputs, outputs and parameters first.
    fn find(
        &self,
        name: Option<&str>,
        ability: &str,
        is_able: impl Fn(&Variable) -> bool,
    ) -> Result<Variable, String> {
        let problem = match (name, name.and_then(|name| self.named(name))) {
            (
                Some(name),
                Some(Variable {
                    shape: Shape::Array(_),
                    value_type: Some(_),
                    ..
                }),
            ) => {
                format!("{name:?} is an array; name one element, as in \"{name}[1]\"")
            }
            (_, Some(variable)) if is_able(&variable) => return Ok(variable),
            (Some(name), Some(_)) => format!("{name:?} is not a variable that {ability}"),
            (Some(name), None) => format!("the FMU has no variable {name:?}"),
            (None, _) => "is missing".into(),
        };
        let mut able: Vec<&Variable> = self
            .variables
            .iter()
            .filter(|variable| is_able(variable))
            .collect();
        able.sort_by_key(|variable| {
            ["output", "input", "parameter"].map(|causality| variable.causality != causality)
        });
        let names = || able.iter().map(|variable| variable.name.as_str());
        let listed: Vec<String> = able
            .iter()
            .take(MOST_LISTED)
            .map(|variable| variable.listed_name())
            .collect();
        let more = match (able.len() - listed.len(), name) {
            (0, _) => String::new(),
            (count, None) => format!(" and {count} more"),
            (count, Some(name)) => format!(" and {count} more; {}", suggest(name, names())),
        };
        Err(format!(
            "{problem}; those that {ability} are {listed:?}{more}"
        ))
    }
}

/// The parser calls itself for each level of elements, so a very deep file would overflow its stack. A real description
/// has under ten levels.
fn check_depth(xml: &str) -> Result<(), String> {
    const DEEPEST: i64 = 200;
    let mut depth = 0;
    for tag in xml
        .split('<')
        .skip(1)
        .filter(|tag| !tag.starts_with(['!', '?']))
    {
        depth += if tag.starts_with('/') {
            -1
        } else {
            i64::from(!tag.trim_end().ends_with("/>"))
        };
        depth = depth.max(0);
        if depth > DEEPEST {
            return Err(format!(
                "its modelDescription.xml has more than {DEEPEST} levels; export it again"
            ));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::fmu::variable::Type;

    const FMI3: &str = r#"<fmiModelDescription fmiVersion="3.0" instantiationToken="t">
        <CoSimulation modelIdentifier="m"/>
        <ModelVariables>
            <Float32 name="u" valueReference="1" causality="input" start="2.5"><Alias name="power"/></Float32>
            <Float64 name="field" valueReference="2" causality="output"><Dimension valueReference="5"/></Float64>
            <UInt64 name="n" valueReference="5" causality="structuralParameter" start="3"/>
            <UInt8 name="zones" valueReference="3" causality="parameter" variability="fixed" start="3"/>
            <String name="table" valueReference="4" causality="parameter" variability="fixed"><Start value="a"/></String>
        </ModelVariables></fmiModelDescription>"#;

    #[test]
    fn each_variable_is_used_only_as_its_type_and_its_causality_allow() {
        let description = Description::parse(FMI3).unwrap();
        let power = description.drivable(Some("power")).unwrap();
        assert_eq!(
            (power.reference, power.value_type, power.start()),
            (1, Some(Type::Float32), Some(2.5))
        );
        assert!(
            description
                .readable(Some("field"))
                .unwrap_err()
                .contains("field[1 to 3]")
        );
        let element = |name| {
            description
                .readable(Some(name))
                .map(|variable| variable.shape)
                .ok()
        };
        assert_eq!(
            element("field[3]"),
            Some(Shape::Element {
                index: 2,
                length: 3
            })
        );
        assert_eq!(
            [element("field[0]"), element("field[4]"), element("u[1]")],
            [None; 3]
        );
        let set = |name, value: Value, while_running| {
            description.assignment(name, &value, while_running).is_ok()
        };
        assert!(set("zones", 255.into(), false) && set("table", "b".into(), false));
        assert!(
            !set("zones", 256.into(), false)
                && !set("zones", 1.5.into(), false)
                && !set("zones", 2.into(), true)
        );
    }

    #[test]
    fn a_very_deep_description_is_refused() {
        assert!(
            Description::parse(&"<a>".repeat(1_000_000))
                .unwrap_err()
                .contains("levels")
        );
    }

    proptest::proptest! {
        #![proptest_config(crate::seeded(512))]

        #[test]
        fn a_damaged_description_is_refused_or_read_but_never_a_panic(at in 0..FMI3.len(), cut in 0..20usize, junk in "[<>/\"=a-z ]{0,4}") {
            let damaged = format!("{}{junk}{}", &FMI3[..at], &FMI3[(at + cut).min(FMI3.len())..]);
            match Description::parse(&damaged) {
                Ok(description) => assert!(description.variables.len() <= 6),
                Err(problem) => assert!(problem.starts_with("it")),
            }
        }
    }
}
