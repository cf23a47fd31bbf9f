//! Cuts cells out of the rows of a table whose quotes, if any, stand at the edges of cells.

use fearless_simd::Simd;

use crate::column::Builder;
use crate::scan::{Records, bit, equal, first, load, pop};

/// Rows that are worked on together, one step at a time, while they are in the first cache.
const STRIP: usize = 128;

/// Tables that Python fills in, of the rows that may be no data. See `formats/not_data.py`.
pub struct Signs<'a> {
    /// Kinds of row, as bits, by the first byte and by the last.
    pub row_first: &'a [u8; 256],
    pub row_last: &'a [u8; 256],
    /// By the first two bytes, after any quote.
    pub row_two: &'a [u8; 65536],
    /// For the cells of the `probes`: by the first two bytes, and by the size and the last byte.
    pub cell_two: &'a [u8; 65536],
    pub cell_end: &'a [u8; 65536],
}

pub struct Table<'a> {
    pub delimiter: u8,
    pub quotes: bool,
    pub trims: bool,
    /// The cells that a row may have. Every place and probe is below `least`.
    pub least: usize,
    pub most: usize,
    pub places: &'a [usize],
    pub probes: &'a [usize],
    pub signs: Signs<'a>,
}

/// A column for each of the places, and the rows that Python must read for itself.
#[inline(always)]
pub fn cells<S: Simd>(simd: S, records: Records, table: &Table) -> (Vec<Builder<i32>>, Vec<isize>) {
    let bytes = records.data.len() / table.least;
    let column = |_| Builder::with_capacity(records.len(), bytes);
    let mut columns: Vec<_> = table.places.iter().map(column).collect();
    // For each row of a strip: where its first cells start, and then where the next one would.
    let width = 2 + table.places.iter().chain(table.probes).max().unwrap_or(&0);
    let (mut bounds, mut odd, data) = (vec![0; STRIP * width], Vec::new(), records.data);
    for (number, strip) in records.strips(STRIP).enumerate() {
        let bounds = &mut bounds[..strip.len() * width];
        let mut doubts = [false; STRIP];
        let quoted = if table.quotes {
            find_bounds::<S, true>(simd, strip, table, bounds, &mut doubts)
        } else {
            find_bounds::<S, false>(simd, strip, table, bounds, &mut doubts)
        };
        let cells = |place: usize| {
            let rows = bounds.chunks_exact(width);
            rows.map(move |bounds| (bounds[place], bounds[place + 1].saturating_sub(1)))
        };
        for ((start, end), doubt) in strip.spans().zip(&mut doubts) {
            *doubt |= table.signs.in_row(records, start, end);
        }
        for &place in table.probes {
            for ((start, end), doubt) in cells(place).zip(&mut doubts) {
                *doubt |= table.signs.in_cell(records, start, end);
            }
        }
        for (column, &place) in columns.iter_mut().zip(table.places) {
            if quoted || table.trims {
                let mut spans = [(0, 0); STRIP];
                for ((start, end), span) in cells(place).zip(&mut spans) {
                    *span = value(data, start, end, quoted, table.trims);
                }
                column.extend(data, spans[..strip.len()].iter().copied());
            } else {
                column.extend(data, cells(place));
            }
        }
        if doubts.iter().fold(false, |any, doubt| any | doubt) {
            let rows = (0..strip.len()).filter(|&row| doubts[row]);
            odd.extend(rows.map(|row| (number * STRIP + row) as isize));
        }
    }
    (columns, odd)
}

/// Fills in the bounds of a strip's rows, marks those in doubt, and tells whether any has a quote.
#[inline(always)]
fn find_bounds<S: Simd, const QUOTES: bool>(
    simd: S,
    strip: Records,
    table: &Table,
    bounds: &mut [usize],
    doubts: &mut [bool],
) -> bool {
    let (data, delimiter, counts) = (strip.data, table.delimiter, table.least..=table.most);
    let rows = bounds.chunks_exact_mut(bounds.len() / strip.len());
    let mut quoted = false;
    for (((start, end), bounds), doubt) in strip.spans().zip(rows).zip(doubts) {
        let (count, quoting) = find_cells::<S, QUOTES>(simd, data, start, end, delimiter, bounds);
        quoted |= quoting != Quoting::None;
        if quoting > Quoting::Tidy || !counts.contains(&count) {
            let has_quote = |&place: &usize| {
                let inner = data.get(bounds[place] + 1..bounds[place + 1].saturating_sub(2));
                inner.is_some_and(|inner| inner.contains(&b'"'))
            };
            *doubt = quoting == Quoting::Untidy
                || !counts.contains(&count)
                || table.places.iter().any(has_quote);
            if *doubt {
                bounds.fill(0);
            }
        }
    }
    quoted
}

/// A cell without its quotes, or else without the spaces around it.
#[inline(always)]
fn value(data: &[u8], start: usize, end: usize, quotes: bool, trims: bool) -> (usize, usize) {
    match &data[start..end] {
        [b'"', .., b'"'] if quotes => (start + 1, end - 1),
        cell @ ([b' ', ..] | [.., b' ']) if trims => {
            let before = cell.iter().take_while(|&&byte| byte == b' ').count();
            let after = cell[before..]
                .iter()
                .rev()
                .take_while(|&&byte| byte == b' ')
                .count();
            (start + before, end - after)
        }
        _ => (start, end),
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Quoting {
    None,
    Tidy,
    /// Tidy, but some cell has a doubled quote inside.
    Doubled,
    Untidy,
}

/// Counts a row's cells, and fills `bounds` with their starts and then one byte past its end.
#[inline(always)]
fn find_cells<S: Simd, const QUOTES: bool>(
    simd: S,
    data: &[u8],
    start: usize,
    end: usize,
    delimiter: u8,
    bounds: &mut [usize],
) -> (usize, Quoting) {
    bounds[0] = start;
    let (mut at, mut count, mut quoting) = (start, 0, Quoting::None);
    // What the last byte of the previous 64 was. `inside` has all bits set, or none.
    let (mut inside, mut after_edge, mut after_close) = (0, 1, 0);
    while at <= end {
        let (bytes, own) = (load(simd, data, at), first(end - at));
        let mut marks = equal(bytes, delimiter) & own | bit(end - at);
        let quotes = if QUOTES { equal(bytes, b'"') & own } else { 0 };
        if quotes | inside | after_close != 0 {
            let within = running_parity(quotes) ^ inside;
            marks &= !within;
            let (opens, closes, edges) = (quotes & within, quotes & !within, quotes | marks);
            let (may_open, closed) = (edges << 1 | after_edge, closes << 1 | after_close);
            if opens & !may_open | closed & !edges | within & bit(end - at) != 0 {
                return (count, Quoting::Untidy);
            }
            quoting = quoting.max(if opens & closed == 0 {
                Quoting::Tidy
            } else {
                Quoting::Doubled
            });
            (inside, after_close) = ((within >> 63).wrapping_neg(), closes >> 63);
        }
        after_edge = (quotes | marks) >> 63;
        let mut next = count + 1;
        count += marks.count_ones() as usize;
        while let Some(bound) = bounds.get_mut(next)
            && let Some(place) = pop(&mut marks)
        {
            *bound = at + place + 1;
            next += 1;
        }
        at += 64;
    }
    (count, quoting)
}

/// Each bit becomes the parity of the bits up to it.
#[inline(always)]
fn running_parity(bits: u64) -> u64 {
    [1, 2, 4, 8, 16, 32]
        .iter()
        .fold(bits, |bits, step| bits ^ bits << step)
}

impl Signs<'_> {
    #[inline(always)]
    fn in_row(&self, text: Records, start: usize, end: usize) -> bool {
        let Some(&[first, .., last]) = text.data.get(start..end) else {
            return start == end
                || self.row_first[text.at(start)] & self.row_last[text.at(start)] != 0;
        };
        if self.row_first[usize::from(first)] & self.row_last[usize::from(last)] == 0 {
            return false;
        }
        let start = start + usize::from(first == b'"');
        start + 1 >= end || self.row_two[text.two_at(start)] != 0
    }

    #[inline(always)]
    fn in_cell(&self, text: Records, start: usize, end: usize) -> bool {
        self.cell_two[text.two_at(start)] != 0
            && self.cell_end[((end - start) % 256) << 8 | text.at(end.wrapping_sub(1))] != 0
    }
}
