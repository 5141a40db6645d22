//! Neighbouring channels that share one request.

use super::frame::Request;
use super::point::Point;

/// Each point comes with its place in the list that the block was made from.
pub struct Block<'a>(pub Vec<(usize, &'a Point)>);

impl<'a> Block<'a> {
    /// Groups the points. No block is longer than `longest` registers or bits, unless a single point is.
    pub fn group(points: impl Iterator<Item = (usize, &'a Point)>, longest: u16) -> Vec<Self> {
        let mut sorted: Vec<(usize, &Point)> = points.collect();
        sorted.sort_by_key(|(_, point)| (point.unit, point.table, point.address, point.end()));
        let mut blocks: Vec<Self> = Vec::new();
        for (place, point) in sorted {
            match blocks.last_mut() {
                Some(block) if block.takes(point, longest) => block.0.push((place, point)),
                _ => blocks.push(Self(vec![(place, point)])),
            }
        }
        blocks
    }

    fn takes(&self, point: &Point, longest: u16) -> bool {
        let (first, last) = (self.first(), self.last());
        (first.unit, first.table) == (point.unit, point.table)
            && usize::from(point.address) <= last.end()
            && last.end() <= point.end()
            && point.end() - usize::from(first.address) <= longest.into()
    }

    pub fn first(&self) -> &'a Point {
        self.0[0].1
    }

    fn last(&self) -> &'a Point {
        self.0[self.0.len() - 1].1
    }

    /// Its registers or bits.
    pub fn count(&self) -> u16 {
        (self.last().end() - usize::from(self.first().address)) as u16
    }

    /// `value_at` gives the raw value for a place. With `always_several`, even one register goes by function 16.
    pub fn write_request(&self, value_at: impl Fn(usize) -> f64, always_several: bool) -> Request {
        let first = self.first();
        let values = self
            .0
            .iter()
            .map(|(place, point)| (point, value_at(*place)));
        if first.is_bit() {
            let states: Vec<bool> = values.map(|(_, value)| value >= 0.5).collect();
            Request::write_coils(first.unit, first.address, &states)
        } else {
            let bytes: Vec<u8> = values
                .flat_map(|(point, value)| point.encode(value))
                .collect();
            Request::write_registers(first.unit, first.address, &bytes, always_several)
        }
    }
}
