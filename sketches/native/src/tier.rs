//! Tiers whose entries are sorted by hash, as `sketches/tiered/tier.py` holds them.

use std::hint::{black_box, select_unpredictable};

use crate::column::{Builder, Column};

/// Entries or names that are gathered on the stack before they are stored.
const STRIP: usize = 64;
/// Hashes that a search passes over in one step.
const STRIDE: usize = 8;

/// The hashes, the weight seen of each, and its Misra-Gries counter.
pub type Entries<T> = [T; 3];

/// `Tier.merged`: the sum of two tables cut to `capacity` entries, and the size of the cut.
pub fn merge(a: Entries<&[u64]>, b: Entries<&[u64]>, capacity: usize) -> (Entries<Vec<u64>>, u64) {
    // If one table is too large by itself, the cut is at least 1. That removes most of the
    // entries of a batch, so they are left out at once.
    let least = u64::from(a[0].len().max(b[0].len()) > capacity);
    let sum = add(a, b, least);
    let cut = if sum.len() > capacity {
        nth_largest(&sum, capacity + 1, least + 1)
    } else {
        least
    };
    let size = sum.iter().filter(|entry| entry[2] > cut).count();
    let [mut hashes, mut seen, mut counters] = [(); 3].map(|()| vec![0; size]);
    let mut len = 0;
    // Every entry is written, and the end moves on only past those that stay.
    for entry in sum {
        if len == size {
            break;
        }
        (hashes[len], seen[len], counters[len]) = (entry[0], entry[1], entry[2].wrapping_sub(cut));
        len += usize::from(entry[2] > cut);
    }
    ([hashes, seen, counters], cut)
}

/// The entries of the sum of two tables whose counters are above `least`.
fn add(a: Entries<&[u64]>, b: Entries<&[u64]>, least: u64) -> Vec<Entries<u64>> {
    let (a_len, b_len) = (a[0].len(), b[0].len());
    let a = [a[0], &a[1][..a_len], &a[2][..a_len]];
    let b = [b[0], &b[1][..b_len], &b[2][..b_len]];
    let mut sum = Vec::with_capacity(a_len + b_len);
    let (mut i, mut j) = (0, 0);
    let mut strip = [[0; 3]; STRIP];
    // Neither which table is ahead nor which entry stays can be predicted, so there is no branch.
    while i < a_len && j < b_len {
        let mut len = 0;
        while i < a_len && j < b_len && len < STRIP {
            let (left, right) = (a[0][i] <= b[0][j], b[0][j] <= a[0][i]);
            let both = |part: usize| {
                select_unpredictable(left, a[part][i], 0)
                    .wrapping_add(select_unpredictable(right, b[part][j], 0))
            };
            strip[len] = [a[0][i].min(b[0][j]), both(1), both(2)];
            len += usize::from(both(2) > least);
            i += usize::from(left);
            j += usize::from(right);
        }
        sum.extend_from_slice(&strip[..len]);
    }
    for (table, rest) in [(a, i..a_len), (b, j..b_len)] {
        let entries = rest.map(|row| table.map(|part| part[row]));
        sum.extend(entries.filter(|entry| entry[2] > least));
    }
    sum
}

/// The nth largest of at least `n` counters. It is most often `lowest`, which none is below.
fn nth_largest(entries: &[Entries<u64>], n: usize, lowest: u64) -> u64 {
    if entries.iter().filter(|entry| entry[2] > lowest).count() < n {
        return lowest;
    }
    let mut counters: Vec<u64> = entries.iter().map(|entry| entry[2]).collect();
    *counters.select_nth_unstable(entries.len() - n).1
}

/// Sorted hashes and their text. That of hash i is in row `rows[i]`, or else in row i, counting
/// through the columns one after another.
pub struct Named<'a> {
    pub hashes: &'a [u64],
    pub rows: Option<&'a [u32]>,
    pub columns: Vec<Column<'a>>,
}

/// The first `most` bytes of the text of each of the sorted hashes, from the first source that has
/// it. None if one is in neither.
pub fn gather_names(wanted: &[u64], sources: &[Named; 2], most: usize) -> Option<Builder<i64>> {
    // All the rows are found before any is read, so that the reads can overlap.
    let (mut rows, mut columns, mut starts) = (vec![usize::MAX; wanted.len()], vec![], vec![0]);
    for source in sources.iter().rev() {
        let first = starts[starts.len() - 1];
        for column in &source.columns {
            starts.push(starts[starts.len() - 1] + column.len());
            columns.push(column);
        }
        let mut place = 0;
        for (&hash, row) in wanted.iter().zip(&mut rows) {
            place += count_below(&source.hashes[place..], hash);
            if let Some(&found) = source.hashes.get(place) {
                let own = source.rows.map_or(place, |rows| rows[place] as usize);
                *row = select_unpredictable(found == hash, first + own, *row);
            }
        }
    }
    if rows.contains(&usize::MAX) {
        return None;
    }
    let mut names = Builder::with_capacity(wanted.len(), 0);
    for rows in rows.chunks(STRIP) {
        let mut found = [(columns[0], 0); STRIP];
        for (found, &row) in found.iter_mut().zip(rows) {
            let which = starts.partition_point(|&start| start <= row) - 1;
            *found = (columns[which], row - starts[which]);
        }
        // Most of these reads miss the cache. In a loop that does little else, they overlap.
        let mut spans = [(&[][..], 0, 0); STRIP];
        let spans = &mut spans[..rows.len()];
        for (span, (column, row)) in spans.iter_mut().zip(found) {
            let (start, end) = column.span(row);
            *span = (column.data, start, end);
        }
        // Reading the first byte of each text brings it into the cache for the copy below.
        let firsts = spans.iter().filter_map(|&(data, start, _)| data.get(start));
        black_box(firsts.fold(0, |all, first| all | first));
        for &mut (data, start, end) in spans {
            names.push(data, start, start + most.min(end - start));
        }
    }
    Some(names)
}

/// How many of the sorted hashes are below `hash`. It is quick when they are few.
#[inline(always)]
fn count_below(hashes: &[u64], hash: u64) -> usize {
    let below = |part: &[u64]| part.iter().filter(|&&other| other < hash).count();
    let mut passed = 0;
    while let Some(stride) = hashes[passed..].first_chunk::<STRIDE>() {
        if stride[STRIDE - 1] >= hash {
            return passed + below(stride);
        }
        passed += STRIDE;
    }
    passed + below(&hashes[passed..])
}
