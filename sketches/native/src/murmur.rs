//! The first half of MurmurHash3 x64-128, as `sketches/events/murmur.py` computes it.

use crate::column::Column;
use crate::scan::padded;

const C1: u64 = 0x87C3_7B91_1142_53D5;
const C2: u64 = 0x4CF5_AD43_2745_937F;
const SCRAMBLE: [u64; 2] = [0xFF51_AFD7_ED55_8CCD, 0xC4CE_B9FE_1A85_EC53];

/// Keys whose last steps, which are the same for any length, are taken together in vectors.
const STRIP: usize = 64;

#[inline(always)]
pub fn hash_column(column: &Column, seed: u32) -> Vec<u64> {
    let (data, mut hashes) = (column.data, Vec::with_capacity(column.len()));
    let mut offsets = [0; STRIP + 1];
    while hashes.len() < column.len() {
        let rows = STRIP.min(column.len() - hashes.len());
        column.copy_offsets(hashes.len(), &mut offsets);
        let [mut h1, mut h2] = [[seed.into(); STRIP]; 2];
        let [mut k1, mut k2] = [[0; STRIP]; 2];
        for row in 0..rows {
            let (mut start, end) = (offsets[row], offsets[row + 1]);
            if end - start >= 16 {
                let (blocks, tail) = data[start..end].as_chunks();
                (h1[row], h2[row]) = blocks.iter().fold((h1[row], h2[row]), absorb);
                start = end - tail.len();
            }
            // The bytes after a key let its tail be read in one load.
            (k1[row], k2[row]) = halves(match data.get(start..start + 16) {
                Some(block) => u128::from_le_bytes(block.try_into().unwrap()),
                None => u128::from_le_bytes(padded(&data[start..end])),
            });
        }
        // One loop for all the steps would wait on each product in turn, so there are several.
        let length = |row: usize| offsets[row + 1].wrapping_sub(offsets[row]) as u64;
        for row in 0..STRIP {
            let tail = length(row) % 16;
            k1[row] &= first_bytes(tail);
            k2[row] &= first_bytes(tail.max(8) - 8);
        }
        for row in 0..STRIP {
            (k1[row], k2[row]) = mix((k1[row], k2[row]));
        }
        for row in 0..STRIP {
            h2[row] ^= k2[row] ^ length(row);
            h1[row] = (h1[row] ^ k1[row] ^ length(row)).wrapping_add(h2[row]);
            h2[row] = h2[row].wrapping_add(h1[row]);
        }
        for factor in SCRAMBLE {
            for row in 0..STRIP {
                h1[row] = fold(h1[row]).wrapping_mul(factor);
                h2[row] = fold(h2[row]).wrapping_mul(factor);
            }
        }
        hashes.extend((0..rows).map(|row| fold(h1[row]).wrapping_add(fold(h2[row]))));
    }
    hashes
}

/// The bits of a word's first `count` bytes.
#[inline(always)]
fn first_bytes(count: u64) -> u64 {
    !u64::MAX.unbounded_shl(8 * count as u32)
}

#[inline(always)]
fn absorb((mut h1, mut h2): (u64, u64), block: &[u8; 16]) -> (u64, u64) {
    let (k1, k2) = mix(halves(u128::from_le_bytes(*block)));
    h1 = (h1 ^ k1).rotate_left(27).wrapping_add(h2);
    h1 = h1.wrapping_mul(5).wrapping_add(0x52DC_E729);
    h2 = (h2 ^ k2).rotate_left(31).wrapping_add(h1);
    (h1, h2.wrapping_mul(5).wrapping_add(0x3849_5AB5))
}

#[inline(always)]
fn halves(block: u128) -> (u64, u64) {
    (block as u64, (block >> 64) as u64)
}

#[inline(always)]
fn mix((k1, k2): (u64, u64)) -> (u64, u64) {
    (
        k1.wrapping_mul(C1).rotate_left(31).wrapping_mul(C2),
        k2.wrapping_mul(C2).rotate_left(33).wrapping_mul(C1),
    )
}

#[inline(always)]
fn fold(value: u64) -> u64 {
    value ^ value >> 33
}
