//! Finds bytes in a block of text, 64 at a time. Each search gives one bit for each byte.
//!
//! Whatever takes a `Simd` is inlined into `dispatch!`, which compiles it once for each set of
//! vector instructions, and picks the best that the processor has.

use fearless_simd::{prelude::*, u8x64};

/// A block of text, and where its records start and end.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    pub data: &'a [u8],
    starts: &'a [isize],
    ends: &'a [isize],
}

impl<'a> Records<'a> {
    /// None unless each record lies in the data, and all together fit 32-bit offsets.
    pub fn new(data: &'a [u8], starts: &'a [isize], ends: &'a [isize]) -> Option<Self> {
        // None of these may be negative. Their signs are gathered, as that can be done in vectors.
        let (mut signs, mut bytes) = (0, 0_usize);
        for (&start, &end) in starts.iter().zip(ends) {
            let size = end.wrapping_sub(start);
            signs |= start | end | size | (data.len() as isize).wrapping_sub(end);
            bytes = bytes.wrapping_add(size as usize);
        }
        let sound = signs >= 0 && i32::try_from(bytes).is_ok();
        (sound && starts.len() == ends.len()).then_some(Self { data, starts, ends })
    }

    pub fn len(&self) -> usize {
        self.starts.len()
    }

    #[inline(always)]
    pub fn spans(&self) -> impl Iterator<Item = (usize, usize)> {
        let spans = self.starts.iter().zip(self.ends);
        spans.map(|(&start, &end)| (start as usize, end as usize))
    }

    /// Runs of at most `rows` records.
    pub fn strips(self, rows: usize) -> impl Iterator<Item = Self> {
        let strips = self.starts.chunks(rows).zip(self.ends.chunks(rows));
        strips.map(move |(starts, ends)| Self {
            starts,
            ends,
            ..self
        })
    }

    /// The byte at a place, or 0 outside the data.
    #[inline(always)]
    pub fn at(&self, place: usize) -> usize {
        self.data.get(place).map_or(0, |&byte| byte.into())
    }

    /// That byte and the next, as one number.
    #[inline(always)]
    pub fn two_at(&self, place: usize) -> usize {
        match self.data.get(place..).and_then(<[u8]>::first_chunk) {
            Some(&two) => u16::from_be_bytes(two).into(),
            None => self.at(place) << 8,
        }
    }
}

/// The 64 bytes from `at` on, with zeros past the end of the data.
#[inline(always)]
pub fn load<S: Simd>(simd: S, data: &[u8], at: usize) -> u8x64<S> {
    match data[at..].first_chunk::<64>() {
        Some(bytes) => u8x64::from_slice(simd, bytes),
        None => u8x64::from_slice(simd, &padded::<64>(&data[at..])),
    }
}

#[cold]
#[inline(never)]
pub fn padded<const N: usize>(rest: &[u8]) -> [u8; N] {
    let mut bytes = [0; N];
    bytes[..rest.len()].copy_from_slice(rest);
    bytes
}

#[inline(always)]
pub fn equal<S: Simd>(bytes: u8x64<S>, byte: u8) -> u64 {
    bytes.simd_eq(byte).to_bitmask()
}

/// The bit of byte `place`, or none if that is past the 64.
#[inline(always)]
pub fn bit(place: usize) -> u64 {
    u64::from(place < 64) << (place % 64)
}

/// The bits of the first `count` bytes.
#[inline(always)]
pub fn first(count: usize) -> u64 {
    bit(count).wrapping_sub(1)
}

/// Takes the lowest bit out, and gives its place.
#[inline(always)]
pub fn pop(bits: &mut u64) -> Option<usize> {
    let place = (*bits != 0).then_some(bits.trailing_zeros() as usize)?;
    *bits &= *bits - 1;
    Some(place)
}

/// Every place of a byte.
#[inline(always)]
pub fn find<S: Simd>(simd: S, data: &[u8], byte: u8) -> Vec<isize> {
    let mut places = Vec::new();
    for at in (0..data.len()).step_by(64) {
        let mut found = equal(load(simd, data, at), byte) & first(data.len() - at);
        while let Some(place) = pop(&mut found) {
            places.push((at + place) as isize);
        }
    }
    places
}

/// 0 and the place after each LF, CRLF or CR; the end of each line; and whether any line begins
/// with one of the `marks`.
#[inline(always)]
pub fn lines<S: Simd>(simd: S, data: &[u8], marks: [u8; 2]) -> (Vec<isize>, Vec<isize>, bool) {
    // A vector that had to grow would be copied each time, so the top of the text is a guide.
    let top = &data[..data.len().min(1 << 14)];
    let guess = find(simd, top, b'\n').len() * (data.len() / top.len().max(1)) * 9 / 8;
    let (mut starts, mut ends) = (Vec::with_capacity(guess), Vec::with_capacity(guess));
    starts.push(0);
    let mut marked = 0;
    let (mut after_cr, mut after_break) = (0, 1);
    for at in (0..data.len()).step_by(64) {
        let bytes = load(simd, data, at);
        let lf = equal(bytes, b'\n');
        let (is_cr, is_mark) = (
            bytes.simd_eq(b'\r'),
            bytes.simd_eq(marks[0]) | bytes.simd_eq(marks[1]),
        );
        let (mut breaks, mut pairs) = (lf, lf & after_cr);
        after_cr = 0;
        if (is_cr | is_mark).any_true() {
            let (cr, next_is_lf) = (is_cr.to_bitmask(), data.get(at + 64) == Some(&b'\n'));
            breaks |= cr & !(lf >> 1 | u64::from(next_is_lf) << 63);
            pairs |= lf & cr << 1;
            let firsts = (breaks << 1 | after_break) & first(data.len() - at);
            marked |= firsts & is_mark.to_bitmask();
            after_cr = cr >> 63;
        }
        after_break = breaks >> 63;
        while let Some(place) = pop(&mut breaks) {
            ends.push((at + place) as isize - (pairs >> place & 1) as isize);
            starts.push((at + place + 1) as isize);
        }
    }
    if starts[ends.len()] < data.len() as isize {
        ends.push(data.len() as isize);
    }
    (starts, ends, marked != 0)
}

/// A test of the byte that stands `step` bytes after a record's space number `space`.
pub struct Sign {
    pub space: usize,
    pub step: isize,
    pub allowed: [bool; 256],
}

/// How many of a record's spaces can be asked for.
pub const SPACES: usize = 16;

/// The places of the `wanted` spaces of each record, or its end where it has too few; and whether
/// it shows all the signs.
#[inline(always)]
pub fn spaces<S: Simd>(
    simd: S,
    records: Records,
    wanted: &[usize],
    signs: &[Sign],
) -> (Vec<Vec<isize>>, Vec<bool>) {
    let numbers = wanted
        .iter()
        .copied()
        .chain(signs.iter().map(|sign| sign.space));
    let needed = numbers.max().map_or(0, |last| last + 1);
    let mut columns = vec![vec![0; records.len()]; wanted.len()];
    let mut shown = vec![false; records.len()];
    for (row, (start, end)) in records.spans().enumerate() {
        let (mut places, mut count, mut at) = ([end as isize; SPACES], 0, start);
        while count < needed && at < end {
            let mut found = equal(load(simd, records.data, at), b' ') & first(end - at);
            while count < needed
                && let Some(place) = pop(&mut found)
            {
                places[count] = (at + place) as isize;
                count += 1;
            }
            at += 64;
        }
        for (column, &space) in columns.iter_mut().zip(wanted) {
            column[row] = places[space];
        }
        shown[row] = signs
            .iter()
            .all(|sign| sign.allowed[records.at((places[sign.space] + sign.step) as usize)]);
    }
    (columns, shown)
}
