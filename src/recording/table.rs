//! A log's lines as those of a table, whether or not they were written as one.

use super::Unusable;
use super::labels::Labels;
use super::lines::Lines;

use std::io::Read;

/// A printer's log may list thousands of settings before its first reading.
const HEAD_LINES: usize = 5000;
const HEAD_BYTES: usize = 2 << 20;

pub struct Table<R> {
    /// The first lines, with their numbers.
    head: Vec<(usize, String)>,
    lines: Lines<R>,
    labels: Option<Labels>,
}

impl<R: Read> Table<R> {
    pub fn new(mut lines: Lines<R>) -> Result<Self, Unusable> {
        let mut head = Vec::new();
        let mut bytes = 0;
        while head.len() < HEAD_LINES
            && bytes < HEAD_BYTES
            && let Some((number, line)) = lines.next()?
        {
            bytes += line.len();
            head.push((number, line.to_string()));
        }
        let mut labels = Labels::of(&head);
        if let Some(labels) = &mut labels {
            let header = (0, labels.header());
            head = [header]
                .into_iter()
                .chain(head.iter().filter_map(|line| labels.push(line.0, &line.1)))
                .collect();
        }
        Ok(Self {
            head,
            lines,
            labels,
        })
    }

    pub fn head(&self) -> &[(usize, String)] {
        &self.head
    }

    /// Gives `take` every line, with its number.
    pub fn for_each(
        mut self,
        mut take: impl FnMut(usize, &str) -> Result<(), Unusable>,
    ) -> Result<(), Unusable> {
        self.head
            .iter()
            .try_for_each(|(number, line)| take(*number, line))?;
        while let Some((number, line)) = self.lines.next()? {
            match &mut self.labels {
                Some(labels) => labels
                    .push(number, line)
                    .map_or(Ok(()), |(number, row)| take(number, &row))?,
                None => take(number, line)?,
            }
        }
        self.labels
            .as_mut()
            .and_then(Labels::finish)
            .map_or(Ok(()), |(number, row)| take(number, &row))
    }
}
