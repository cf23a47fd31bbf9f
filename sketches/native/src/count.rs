//! The distinct hashes of a batch in rising order, with the weight and the first row of each,
//! less those that their `Destination` is sure to cut.
//!
//! One large hash table would miss the cache on most rows. So the rows are dealt out by the leading
//! bits of their hashes, until each part has so few keys that a small table can count them.

use std::hash::{BuildHasher, RandomState};
use std::hint::select_unpredictable;

/// Places in the table. One is kept spare.
const PLACES: usize = 8192;
/// The rows that a part is meant to have, so that it fits even if all its keys differ.
const PART_ROWS: usize = PLACES / 2;
/// More parts than 2^8 at once would be written to more pages than the processor keeps track of.
const MOST_BITS: u32 = 8;
const PARTS: usize = 1 << MOST_BITS;
/// Slots of the index for each key. At this load few searches need a second slot.
const SPREAD: usize = 4;
/// An insertion sort is left at most this many keys to put in order.
const MOST_TIED: u16 = 16;
const VACANT: u16 = u16::MAX;

/// The tiers that a batch will be merged into: the sorted hashes of each, and their capacity.
///
/// Once a range has more keys than that, the merge must cut at least 1 from each counter. So after
/// so many keys, one of weight 1 that no tier holds is sure to go, and need not be sorted first.
pub struct Destination<'a> {
    pub tiers: Vec<&'a [u64]>,
    pub capacity: usize,
}

#[derive(Default)]
pub struct Counted {
    pub hashes: Vec<u64>,
    pub counts: Vec<u64>,
    pub rows: Vec<u32>,
    /// For each range, from the widest: how many of its keys were left out as sure to go.
    pub left_out: Vec<u64>,
}

#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
struct Event {
    hash: u64,
    row: u32,
}

#[derive(Clone, Copy, Default)]
struct Key {
    hash: u64,
    count: u64,
    row: u32,
    held: bool,
}

struct Counter<'a, W> {
    weight: W,
    destination: Destination<'a>,
    /// Odd and random, so that no one can write keys that crowd into one part of the index.
    multiplier: u64,
    index: Vec<u16>,
    /// In order of arrival.
    keys: Vec<Key>,
    counted: Counted,
}

/// The hashes are read end to end, and must be fewer than 2^32. `weight` gives that of a row.
pub fn count(hashes: &[&[u64]], weight: impl Fn(u32) -> u64, destination: Destination) -> Counted {
    let rows = hashes.iter().map(|part| part.len()).sum::<usize>();
    let mut counter = Counter {
        weight,
        destination,
        multiplier: RandomState::new().hash_one(0) | 1,
        index: Vec::new(),
        keys: vec![Key::default(); PLACES.min(rows + 1)],
        counted: Counted::default(),
    };
    let events = hashes.iter().copied().flatten().enumerate();
    let events = events.map(|(row, &hash)| Event {
        hash,
        row: row as u32,
    });
    counter.count(events, rows, 0);
    counter.counted
}

/// The `bits` bits that follow the first `shared`.
#[inline(always)]
fn digit(hash: u64, shared: u32, bits: u32) -> usize {
    (hash << shared >> (64 - bits)) as usize
}

/// Turns the size of each part into the place where it starts.
pub fn to_starts<T: Copy + Default + std::ops::AddAssign>(sizes: &mut [T]) {
    let mut start = T::default();
    for size in sizes {
        start += std::mem::replace(size, start);
    }
}

impl<W: Fn(u32) -> u64> Counter<'_, W> {
    /// Counts events whose hashes have the same first `shared` bits.
    fn count(&mut self, events: impl Iterator<Item = Event> + Clone, rows: usize, shared: u32) {
        if self.count_few(events.clone(), rows, shared) {
            return;
        }
        let parts = (rows / PART_ROWS).next_power_of_two();
        let bits = parts.ilog2().clamp(1, MOST_BITS);
        let part_of = |event: Event| digit(event.hash, shared, bits) % PARTS;
        let mut places = [0; PARTS];
        events.clone().for_each(|event| places[part_of(event)] += 1);
        to_starts(&mut places);
        let mut dealt = vec![Event::default(); rows];
        events.for_each(|event| {
            let place = &mut places[part_of(event)];
            dealt[*place] = event;
            *place += 1;
        });
        let mut start = 0;
        for &end in &places[..1 << bits] {
            self.count(
                dealt[start..end].iter().copied(),
                end - start,
                shared + bits,
            );
            start = end;
        }
    }

    /// As `count`, in one table. If they have too many keys, counts none and returns false.
    #[inline(never)]
    fn count_few(
        &mut self,
        mut events: impl Iterator<Item = Event>,
        rows: usize,
        shared: u32,
    ) -> bool {
        let slots = SPREAD * rows.min(PLACES).next_power_of_two();
        self.index.clear();
        self.index.resize(slots, VACANT);
        let (index, keys) = (&mut self.index[..], &mut self.keys[..]);
        let (weight, multiplier) = (&self.weight, self.multiplier);
        // Whether a key is new cannot be predicted. So the spare place is filled in for every
        // event, a vacant slot is taken to point to it, and only a collision needs a branch.
        let len = events.try_fold(0, |len, Event { hash, row }| {
            *keys.get_mut(len)? = Key {
                hash,
                row,
                ..Key::default()
            };
            let mut slot = digit(hash.wrapping_mul(multiplier), 0, slots.ilog2());
            loop {
                let new = index[slot] == VACANT;
                let place = select_unpredictable(new, len, usize::from(index[slot]));
                if keys[place].hash == hash {
                    keys[place].count = keys[place].count.wrapping_add(weight(row));
                    index[slot] = place as u16;
                    return Some(len + usize::from(new));
                }
                slot = (slot + 1) & (slots - 1);
            }
        });
        let Some(mut len) = len else { return false };
        if len > 0 && self.counted.hashes.len() > self.destination.capacity {
            len = self.thin(len, shared);
        }
        let order = sorted(&self.keys[..len], shared);
        let keys = order
            .iter()
            .map(|&(_, place)| &self.keys[usize::from(place)]);
        self.counted.hashes.extend(keys.clone().map(|key| key.hash));
        self.counted
            .counts
            .extend(keys.clone().map(|key| key.count));
        self.counted.rows.extend(keys.map(|key| key.row));
        true
    }

    /// Takes the keys that are sure to go out of the table's `len`, and gives how many stay.
    fn thin(&mut self, len: usize, shared: u32) -> usize {
        let (index, keys) = (&self.index[..], &mut self.keys[..len]);
        let (first, last) = (
            keys[0].hash & !(u64::MAX >> shared),
            keys[0].hash | u64::MAX >> shared,
        );
        for tier in &self.destination.tiers {
            let rest = &tier[tier.partition_point(|&hash| hash < first)..];
            for &hash in rest.iter().take_while(|&&hash| hash <= last) {
                let mut slot = digit(hash.wrapping_mul(self.multiplier), 0, index.len().ilog2());
                while let Some(key) = keys.get_mut(usize::from(index[slot])) {
                    if key.hash == hash {
                        key.held = true;
                        break;
                    }
                    slot = (slot + 1) & (index.len() - 1);
                }
            }
        }
        let mut kept = 0;
        for place in 0..len {
            let key = keys[place];
            keys[kept] = key;
            kept += usize::from(key.held | (key.count != 1));
        }
        // This is not the first part, so its shared bits have a 1, which settles the ranges of its
        // keys. Parts come in rising order, so those ranges hold every key counted so far.
        let ranges = 1 + first.leading_zeros() as usize / 2;
        let left_out = &mut self.counted.left_out;
        left_out.resize(ranges.max(left_out.len()), 0);
        left_out[..ranges]
            .iter_mut()
            .for_each(|count| *count += (len - kept) as u64);
        kept
    }
}

/// Each hash with its place. Hashes are spread evenly, so one digit puts nearly all in order.
#[inline(never)]
fn sorted(keys: &[Key], shared: u32) -> Vec<(u64, u16)> {
    let bits = keys.len().next_power_of_two().ilog2() + 2;
    let mut places = vec![0_u16; 1 << bits];
    for key in keys {
        places[digit(key.hash, shared, bits)] += 1;
    }
    let crowded = places.iter().fold(0, |most, &size| size.max(most)) > MOST_TIED;
    to_starts(&mut places);
    let mut order = vec![(0, 0); keys.len()];
    for (from, key) in keys.iter().enumerate() {
        let place = &mut places[digit(key.hash, shared, bits)];
        order[usize::from(*place)] = (key.hash, from as u16);
        *place += 1;
    }
    if crowded {
        order.sort_unstable();
    }
    for end in 1..order.len() {
        let mut place = end;
        while place > 0 && order[place - 1].0 > order[place].0 {
            order.swap(place - 1, place);
            place -= 1;
        }
    }
    order
}
