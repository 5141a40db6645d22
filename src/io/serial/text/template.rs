//! A line of text with a place for one number: `VSET1:{:05.2}` or `>{}`.

#[derive(Clone, Debug, PartialEq)]
pub struct Template {
    before: String,
    number: Option<Format>,
    after: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Format {
    signed: bool,
    /// Filled with zeros.
    width: usize,
    decimals: usize,
}

impl Template {
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.len() > 200 || !text.bytes().all(|byte| (0x20..0x7F).contains(&byte)) {
            return Err("must be one line of plain ASCII, of at most 200 characters; the line's end is the device's `terminator`".into());
        }
        let Some((before, rest)) = text.split_once('{') else {
            return Ok(Self {
                before: text.into(),
                number: None,
                after: String::new(),
            });
        };
        let parsed = rest
            .split_once('}')
            .filter(|(_, after)| !after.contains('{'))
            .and_then(|(spec, after)| {
                let spec = if spec.is_empty() {
                    ".4"
                } else {
                    spec.strip_prefix(':')?
                };
                let (width, decimals) = spec.trim_start_matches('+').split_once('.')?;
                let small =
                    |digits: &str| digits.parse::<usize>().ok().filter(|&count| count <= 20);
                let format = Format {
                    signed: spec.starts_with('+'),
                    width: if width.is_empty() { 0 } else { small(width)? },
                    decimals: small(decimals)?,
                };
                Some(Self {
                    before: before.into(),
                    number: Some(format),
                    after: after.into(),
                })
            });
        parsed.ok_or_else(|| "may have one place for the number: {}, or with sign, width and decimals as in {:.2}, {:05.2} or {:+07.3}".into())
    }

    pub fn has_number(&self) -> bool {
        self.number.is_some()
    }

    /// The text before the number, if nothing follows that.
    pub fn before_final_number(&self) -> Option<&str> {
        (self.has_number() && self.after.is_empty()).then_some(&self.before)
    }

    /// What one step of the number's last digit is worth.
    pub fn last_digit(&self) -> f64 {
        self.number
            .map_or(0.0, |format| 0.1f64.powi(format.decimals as i32))
    }

    pub fn fill(&self, value: f64) -> String {
        // Adding zero turns −0 into 0, whose sign a device might refuse.
        let number = self.number.map_or(
            String::new(),
            |Format {
                 signed,
                 width,
                 decimals,
             }| {
                if signed {
                    format!("{:+0width$.decimals$}", value + 0.0)
                } else {
                    format!("{:0width$.decimals$}", value + 0.0)
                }
            },
        );
        format!("{}{number}{}", self.before, self.after)
    }

    /// `None` unless the whole line fits. The number is 0 if the template has no place for one.
    pub fn read(&self, line: &str) -> Option<f64> {
        let middle = line
            .strip_prefix(&self.before)?
            .strip_suffix(&self.after)?
            .trim();
        match self.number {
            None => middle.is_empty().then_some(0.0),
            Some(_) => middle.parse().ok().filter(|value: &f64| value.is_finite()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_written_as_the_devices_want_them() {
        for (template, value, text) in [
            ("VSET1:{:05.2}", 2.5, "VSET1:02.50"),
            ("#120{:+07.3}", 5.0, "#120+05.000"),
            ("VOLT {}", -0.0, "VOLT 0.0000"),
        ] {
            assert_eq!(Template::parse(template).unwrap().fill(value), text);
        }
    }

    /// NR1, NR2 and NR3 of IEEE 488.2, and SCPI's not-a-number.
    #[test]
    fn every_form_of_an_scpi_number_is_read() {
        let forms = [
            ("+273", 273.0),
            ("-.5", -0.5),
            ("27.", 27.0),
            ("+2.73000E+002", 273.0),
            ("9.91E37", 9.91e37),
        ];
        for (text, value) in forms {
            assert_eq!(Template::parse("{}").unwrap().read(text), Some(value));
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn only_a_whole_reply_is_a_reading(value in -1e4..1e4f64, junk in "[!-*,/:-DF-df-~]{1,5}", at in 0..9usize, any in ".{0,12}") {
            let template = Template::parse(">{:.3} V").unwrap();
            let mut line = template.fill(value);
            assert!((template.read(&line).unwrap() - value).abs() <= 5.001e-4);
            line.insert_str(at, &junk);
            assert_eq!(template.read(&line), None);
            assert!(Template::parse(&any).is_err() || any.is_ascii());
        }
    }
}
