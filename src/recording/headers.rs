//! What the words of a header say of its column.

use super::stamp::TimeUnit;

const TIME: &str = "time timestamp datetime date elapsed epoch unix uptime millis seconds minutes t zeit temps tiempo";
const INPUT: &str = "heater heat heating pwm duty power valve q u op co cv mv actuator control controller drive ssr relay pump throttle command switch heizung leistung ventil stellgröße stellgrad stellwert";
const OUTPUT: &str = "temperature temp temperatur température temperatura t pv y measurement measured thermocouple actual istwert";
/// Often the measurement, but not beside one of those above.
const MAYBE_OUTPUT: &str =
    "level flow pressure speed rpm humidity moisture sensor response concentration ph";
const SETPOINT: &str = "setpoint set sp target ref reference soll sollwert";
const NEITHER: &str = "index idx row sample ambient outside outdoor error";
/// The measurement only if nothing else is.
const SURROUNDINGS: &str = "room";
/// Whole headers, in a log with a row for each tag and time.
pub const TAG: &str = "tag tagname entityid name topic variable signal sensor metric field point";
pub const VALUE: &str = "value state val wert";
const DEGREES: &str = "°c °f degc degf celsius c";
const PER_CENT: &str = "% percent pct";

/// A header in lower case, split also where its case changes and before digits.
pub struct Words(Vec<String>);

impl Words {
    pub fn of(header: &str) -> Self {
        let mut spaced = String::new();
        let mut last = ' ';
        // A gas, and no controller output; and LabVIEW's name for the time.
        let header = header
            .replace("CO2", "concentration")
            .replace("co2", "concentration")
            .replace("X_Value", "time s");
        for c in header.chars() {
            let starts = c.is_uppercase() && last.is_lowercase()
                || c.is_numeric() != last.is_numeric()
                || matches!(c, '%' | '°');
            spaced.extend(starts.then_some(' '));
            spaced.extend(
                if c.is_alphanumeric() || matches!(c, '%' | '°') {
                    c
                } else {
                    ' '
                }
                .to_lowercase(),
            );
            last = c;
        }
        Self(spaced.split_whitespace().map(String::from).collect())
    }

    pub fn has(&self, list: &str) -> bool {
        list.split(' ')
            .any(|word| self.0.iter().any(|own| own == word))
    }

    /// Whether all of it is one word of the list.
    pub fn is(&self, list: &str) -> bool {
        list.split(' ').any(|word| word == self.0.concat())
    }

    pub fn names_signal(&self) -> bool {
        self.has(INPUT) || self.has(OUTPUT)
    }

    pub fn may_be_signal(&self) -> bool {
        !self.0.is_empty() && !self.has(SETPOINT) && !self.has(NEITHER)
    }

    pub fn names_time(&self) -> bool {
        let only_a_unit = self.0.len() == 1 && self.time_unit().is_some();
        self.has(TIME) && !self.has(DEGREES) && self.number().is_none() || only_a_unit
    }

    pub fn time_unit(&self) -> Option<TimeUnit> {
        self.0.iter().rev().find_map(|word| TimeUnit::named(word))
    }

    fn number(&self) -> Option<&String> {
        self.0
            .iter()
            .find(|word| word.starts_with(char::is_numeric))
    }
}

/// The input and the output, where they are known.
pub type Guess = (Option<usize>, Option<usize>);

/// Fills in the input and the output that are not known, where one of `signals` stands out.
pub fn guess(
    words: &[Words],
    signals: &[usize],
    input: Option<usize>,
    output: Option<usize>,
) -> Guess {
    let inner: Vec<usize> = signals
        .iter()
        .copied()
        .filter(|&column| !words[column].has(SURROUNDINGS))
        .collect();
    match guess_among(words, &inner, input, output) {
        (_, None) => guess_among(words, signals, input, output),
        found => found,
    }
}

fn guess_among(
    words: &[Words],
    signals: &[usize],
    input: Option<usize>,
    output: Option<usize>,
) -> Guess {
    // In a controller's log "output" is the plant's input, and "input" its measurement.
    let by_controller = words
        .iter()
        .any(|words| words.has(SETPOINT) || words.has("pid measurement pv"));
    let (drives, shows) = if by_controller {
        ("output out", "input")
    } else {
        ("input in", "output out")
    };
    // Above 0 for an input, below for an output.
    let leaning = |column: usize| {
        let clues = [
            (INPUT, 3),
            (PER_CENT, 2),
            (drives, 1),
            (OUTPUT, -4),
            (DEGREES, -4),
            (MAYBE_OUTPUT, -3),
            (shows, -1),
        ];
        clues
            .iter()
            .filter(|(list, _)| words[column].has(list))
            .map(|(_, weight)| weight)
            .sum::<i32>()
    };
    let pick = |sign: i32, partner: Option<usize>| {
        let others: Vec<usize> = signals
            .iter()
            .copied()
            .filter(|&column| Some(column) != partner)
            .collect();
        let strength = |column: &usize| (sign * leaning(*column)).min(if sign > 0 { 2 } else { 4 });
        let best = others
            .iter()
            .map(strength)
            .max()
            .filter(|&best| best > 0 || (partner.is_some() && others.len() == 1))?;
        let mut found: Vec<usize> = others
            .into_iter()
            .filter(|column| strength(column) == best)
            .collect();
        // Q1 goes with T1.
        if let Some(number) = partner
            .and_then(|partner| words[partner].number())
            .filter(|_| found.len() > 1)
        {
            found.retain(|&column| words[column].number() == Some(number));
        }
        (found.len() == 1).then(|| found[0])
    };
    let output = output.or_else(|| pick(-1, input.or_else(|| pick(1, None))));
    (input.or_else(|| pick(1, output)), output)
}
