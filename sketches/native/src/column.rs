//! Columns of byte strings, laid out as Arrow lays them out.

/// Short values are copied as this many bytes, which takes two instructions and no call.
const SHORT: usize = 32;

#[derive(Clone, Copy)]
pub enum Offsets<'a> {
    Narrow(&'a [i32]),
    Wide(&'a [i64]),
}

/// A view of a `binary` or a `large_binary` array that has no nulls.
#[derive(Clone, Copy)]
pub struct Column<'a> {
    offsets: Offsets<'a>,
    pub data: &'a [u8],
}

impl<'a> Column<'a> {
    /// None unless the offsets rise, and stay within the data.
    pub fn new(offsets: Offsets<'a>, data: &'a [u8]) -> Option<Self> {
        fn sound<T: Copy + Ord + Into<i64>>(offsets: &[T], size: usize) -> bool {
            let (Some(&first), Some(&last)) = (offsets.first(), offsets.last()) else {
                return false;
            };
            let pairs = offsets.iter().zip(&offsets[1..]);
            let rising = pairs.fold(true, |rising, (a, b)| rising & (a <= b));
            rising && first.into() >= 0 && last.into() <= size as i64
        }
        let sound = match offsets {
            Offsets::Narrow(offsets) => sound(offsets, data.len()),
            Offsets::Wide(offsets) => sound(offsets, data.len()),
        };
        sound.then_some(Self { offsets, data })
    }

    pub fn len(&self) -> usize {
        match self.offsets {
            Offsets::Narrow(offsets) => offsets.len() - 1,
            Offsets::Wide(offsets) => offsets.len() - 1,
        }
    }

    /// Copies the offsets from that of value `row` on.
    #[inline(always)]
    pub fn copy_offsets(&self, row: usize, into: &mut [usize]) {
        match self.offsets {
            Offsets::Narrow(offsets) => into
                .iter_mut()
                .zip(&offsets[row..])
                .for_each(|(to, &from)| *to = from as usize),
            Offsets::Wide(offsets) => into
                .iter_mut()
                .zip(&offsets[row..])
                .for_each(|(to, &from)| *to = from as usize),
        }
    }

    #[inline(always)]
    pub fn value(&self, row: usize) -> &'a [u8] {
        let (start, end) = self.span(row);
        &self.data[start..end]
    }

    /// Where a value starts and ends in `data`.
    #[inline(always)]
    pub fn span(&self, row: usize) -> (usize, usize) {
        match self.offsets {
            Offsets::Narrow(offsets) => (offsets[row] as usize, offsets[row + 1] as usize),
            Offsets::Wide(offsets) => (offsets[row] as usize, offsets[row + 1] as usize),
        }
    }
}

/// An array that is being built. With `i32` offsets its bytes must stay under 2 GiB.
pub struct Builder<O> {
    pub offsets: Vec<O>,
    pub data: Vec<u8>,
}

impl<O: Default + TryFrom<usize>> Builder<O> {
    pub fn with_capacity(rows: usize, bytes: usize) -> Self {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(O::default());
        let data = Vec::with_capacity(bytes + SHORT);
        Self { offsets, data }
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Appends `source[start..end]` as one value.
    #[inline(always)]
    pub fn push(&mut self, source: &[u8], start: usize, end: usize) {
        let size = self.data.len() + (end - start);
        match source[start..].first_chunk::<SHORT>() {
            Some(short) if end - start <= SHORT => {
                self.data.extend_from_slice(short);
                self.data.truncate(size);
            }
            _ => self.data.extend_from_slice(&source[start..end]),
        }
        self.offsets.push(O::try_from(size).unwrap_or_default());
    }
}

impl Builder<i32> {
    /// As `push` for each span, but with room made once.
    #[inline(always)]
    pub fn extend(&mut self, source: &[u8], spans: impl Iterator<Item = (usize, usize)> + Clone) {
        let bytes: usize = spans.clone().map(|(start, end)| end - start).sum();
        let mut size = self.data.len();
        self.data.resize(size + bytes + SHORT, 0);
        let data = &mut self.data[..];
        self.offsets.extend(spans.map(move |(start, end)| {
            match (
                source[start..].first_chunk::<SHORT>(),
                data[size..].first_chunk_mut(),
            ) {
                (Some(from), Some(to)) if end - start <= SHORT => *to = *from,
                _ => data[size..][..end - start].copy_from_slice(&source[start..end]),
            }
            size += end - start;
            size as i32
        }));
        self.data.truncate(self.offsets[self.len()] as usize);
    }
}

/// `Records.cut`: a span that ends before it starts is empty. None if they come to 2 GiB.
pub fn cut(data: &[u8], starts: &[isize], ends: &[isize]) -> Option<Builder<i32>> {
    let within = |place: isize| place.clamp(0, data.len() as isize) as usize;
    let spans = starts
        .iter()
        .zip(ends)
        .map(|(&start, &end)| (within(start), within(end.max(start))));
    let bytes = spans.clone().map(|(start, end)| end - start).sum();
    i32::try_from(bytes).ok()?;
    let mut column = Builder::with_capacity(starts.len(), bytes);
    column.extend(data, spans);
    Some(column)
}

/// How many rows have each entry of a dictionary. None if a code is outside it.
pub fn count_codes(codes: &[i32], size: usize) -> Option<Vec<u64>> {
    let mut counts = vec![0; size];
    for &code in codes {
        *counts.get_mut(code as usize)? += 1;
    }
    Some(counts)
}
