//! A signal in a unit's registers or bits.

/// Where a signal is, and how it is held.
#[derive(Clone, Debug)]
pub struct Register {
    pub unit: u8,
    /// `input:N`, `holding:N`, `coil:N` or `discrete:N`.
    pub channel: String,
    /// `u16`, `i16`, `u32`, `i32` or `f32`.
    pub number_type: String,
    /// The wire's order of the bytes `abcd`, of which `a` is the most significant.
    pub order: String,
    /// What it holds while its sensor is broken.
    pub sentinel: Option<f64>,
}

impl Register {
    /// The unit and the function that reads the table, and the address.
    pub(super) fn place(&self) -> Option<((u8, u8), usize)> {
        let (table, address) = self.channel.split_once(':')?;
        let function = ["coil", "discrete", "holding", "input"]
            .iter()
            .position(|&name| name == table)? as u8
            + 1;
        Some(((self.unit, function), address.parse::<u16>().ok()?.into()))
    }

    /// For each byte on the wire, its place from the most significant.
    fn wire_order(&self) -> Vec<usize> {
        let places = self
            .order
            .bytes()
            .map(|letter| usize::from(letter.wrapping_sub(b'a')) % 4);
        places
            .filter(|&place| place < 2 || !self.number_type.ends_with("16"))
            .collect()
    }

    /// Puts a value into `words`, which start at its address.
    pub(super) fn store(&self, words: &mut [u16], raw: f64) {
        let bytes: Vec<u8> = match self.number_type.as_str() {
            _ if self.is_bit() => return words[0] = (raw >= 0.5).into(),
            "i16" => (raw.round() as i16).to_be_bytes().into(),
            "u32" => (raw.round() as u32).to_be_bytes().into(),
            "i32" => (raw.round() as i32).to_be_bytes().into(),
            "f32" => (raw as f32).to_be_bytes().into(),
            _ => (raw.round() as u16).to_be_bytes().into(),
        };
        for (word, places) in words.iter_mut().zip(self.wire_order().chunks_exact(2)) {
            *word = u16::from_be_bytes([bytes[places[0]], bytes[places[1]]]);
        }
    }

    /// Its value in `words`, which start at its address.
    pub(super) fn load(&self, words: &[u16]) -> f64 {
        let mut bytes = [0; 4];
        let on_the_wire = words.iter().flat_map(|word| word.to_be_bytes());
        on_the_wire
            .zip(self.wire_order())
            .for_each(|(byte, place)| bytes[place] = byte);
        match self.number_type.as_str() {
            _ if self.is_bit() => words[0].into(),
            "i16" => i16::from_be_bytes([bytes[0], bytes[1]]).into(),
            "u32" => u32::from_be_bytes(bytes).into(),
            "i32" => i32::from_be_bytes(bytes).into(),
            "f32" => f32::from_be_bytes(bytes).into(),
            _ => u16::from_be_bytes([bytes[0], bytes[1]]).into(),
        }
    }

    /// Whether it takes up that address of that unit's table.
    pub(super) fn covers(&self, table: (u8, u8), address: usize) -> bool {
        let length = if self.is_bit() {
            1
        } else {
            self.wire_order().len() / 2
        };
        self.place()
            .is_some_and(|(own, first)| own == table && (first..first + length).contains(&address))
    }

    fn is_bit(&self) -> bool {
        self.place().is_some_and(|(table, _)| table.1 <= 2)
    }
}
