//! Deals rows out to their groups and panes, as `pipelines/jobs/runs.py` does.

use std::hash::Hash;

use foldhash::HashMap;

use crate::column::Column;
use crate::count::to_starts;

/// A number for each row, and how many different numbers there are.
struct Numbers {
    of_row: Vec<u32>,
    count: usize,
}

/// Sorts fewer than 2^32 rows by pane, and then by where their group first comes.
///
/// Gives their order, or None if they are in it already, and where each run of one pane and group
/// starts. The rows of a run keep their order.
pub fn arrange(
    rows: usize,
    groups: Option<Column>,
    panes: Option<&[i64]>,
) -> (Option<Vec<isize>>, Vec<isize>) {
    let groups = groups.map(|groups| numbered((0..rows).map(|row| groups.value(row))).0);
    let columns: Vec<Numbers> = groups.into_iter().chain(panes.map(ranked)).collect();
    let mut codes = vec![0_u64; rows];
    for column in columns.iter().rev() {
        for (code, &number) in codes.iter_mut().zip(&column.of_row) {
            *code = *code << 32 | u64::from(number);
        }
    }
    if codes.is_sorted() {
        return (None, run_starts(rows, |place| codes[place]));
    }
    let order = columns.iter().fold((0..rows as isize).collect(), sorted_by);
    let starts = run_starts(rows, |place| codes[order[place] as usize]);
    (Some(order), starts)
}

/// Numbers values in order of arrival, and gives the distinct ones in that order.
fn numbered<T: Copy + Eq + Hash>(values: impl Iterator<Item = T>) -> (Numbers, Vec<T>) {
    let (mut known, mut distinct, mut last) = (HashMap::default(), Vec::new(), None);
    let number = |value: T| match last {
        Some((same, number)) if same == value => number,
        _ => {
            let number = *known.entry(value).or_insert_with(|| {
                distinct.push(value);
                distinct.len() as u32 - 1
            });
            last = Some((value, number));
            number
        }
    };
    let of_row = values.map(number).collect();
    (
        Numbers {
            of_row,
            count: distinct.len(),
        },
        distinct,
    )
}

/// Numbers panes from the earliest on.
fn ranked(panes: &[i64]) -> Numbers {
    let (mut numbers, distinct) = numbered(panes.iter().copied());
    if !distinct.is_sorted() {
        let mut rising = distinct.clone();
        rising.sort_unstable();
        let rank = |pane| rising.partition_point(|other| other < pane) as u32;
        let ranks: Vec<_> = distinct.iter().map(rank).collect();
        for number in &mut numbers.of_row {
            *number = ranks[*number as usize];
        }
    }
    numbers
}

/// A stable counting sort.
fn sorted_by(order: Vec<isize>, numbers: &Numbers) -> Vec<isize> {
    if numbers.count == 1 {
        return order;
    }
    let mut places = vec![0_u32; numbers.count];
    for &number in &numbers.of_row {
        places[number as usize] += 1;
    }
    to_starts(&mut places);
    let mut sorted = vec![0; order.len()];
    for row in order {
        let place = &mut places[numbers.of_row[row as usize] as usize];
        sorted[*place as usize] = row;
        *place += 1;
    }
    sorted
}

fn run_starts(rows: usize, code: impl Fn(usize) -> u64) -> Vec<isize> {
    let starts = (0..rows).filter(|&place| place == 0 || code(place) != code(place - 1));
    starts.map(|place| place as isize).collect()
}
