//! The compiled kernel of entrobeam. This file is its whole boundary with Python: it borrows numpy
//! arrays, checks that they fit together, and releases the GIL. `_kernel.pyi` describes each call.

mod column;
mod count;
mod delimited;
mod json;
mod murmur;
mod runs;
mod scan;
mod tier;

use fearless_simd::{Level, dispatch};
use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::marker::Ungil;
use pyo3::prelude::*;

use column::{Builder, Column, Offsets};

/// With fewer rows the GIL is kept: winning it back from another thread would take far longer.
const WORTH_RELEASING: usize = 2048;

type In<'py, T> = PyReadonlyArray1<'py, T>;
type Out<'py, T> = Bound<'py, PyArray1<T>>;
type ColumnOut<'py, O> = (Out<'py, O>, Out<'py, u8>);
type FieldsOut<'py> = (Vec<ColumnOut<'py, i32>>, Out<'py, isize>);
type CountedOut<'py> = (Out<'py, u64>, Out<'py, u64>, Out<'py, u32>, Vec<u64>);

#[derive(FromPyObject)]
enum ColumnIn<'py> {
    Narrow(In<'py, i32>, In<'py, u8>),
    Wide(In<'py, i64>, In<'py, u8>),
}

impl ColumnIn<'_> {
    fn view(&self) -> PyResult<Column<'_>> {
        let (offsets, data) = match self {
            Self::Narrow(offsets, data) => (Offsets::Narrow(offsets.as_slice()?), data),
            Self::Wide(offsets, data) => (Offsets::Wide(offsets.as_slice()?), data),
        };
        Column::new(offsets, data.as_slice()?).ok_or_else(misfit)
    }
}

#[derive(FromPyObject)]
struct NamedIn<'py>(In<'py, u64>, Option<In<'py, u32>>, Vec<ColumnIn<'py>>);

impl NamedIn<'_> {
    fn view(&self) -> PyResult<tier::Named<'_>> {
        let (hashes, rows) = (
            self.0.as_slice()?,
            self.1.as_ref().map(In::as_slice).transpose()?,
        );
        let columns: Vec<_> = self.2.iter().map(ColumnIn::view).collect::<PyResult<_>>()?;
        let texts = columns.iter().map(Column::len).sum();
        require(rows.map_or(texts, <[_]>::len) == hashes.len())?;
        require(
            rows.and_then(|rows| rows.iter().copied().max())
                .is_none_or(|row| (row as usize) < texts),
        )?;
        Ok(tier::Named {
            hashes,
            rows,
            columns,
        })
    }
}

#[derive(FromPyObject)]
struct RecordsIn<'py>(In<'py, u8>, In<'py, isize>, In<'py, isize>);

impl RecordsIn<'_> {
    fn view(&self) -> PyResult<scan::Records<'_>> {
        scan::Records::new(self.0.as_slice()?, self.1.as_slice()?, self.2.as_slice()?)
            .ok_or_else(misfit)
    }
}

#[derive(FromPyObject)]
struct TableIn<'py> {
    delimiter: u8,
    quotes: bool,
    trims: bool,
    least: usize,
    most: Option<usize>,
    places: Vec<usize>,
    probes: Vec<usize>,
    signs: [In<'py, u8>; 5],
}

fn sized<'a, const N: usize>(table: &'a In<u8>) -> PyResult<&'a [u8; N]> {
    table.as_slice()?.try_into().map_err(|_| misfit())
}

fn misfit() -> PyErr {
    PyValueError::new_err("the arrays given to the kernel do not fit together")
}

fn require(holds: bool) -> PyResult<()> {
    if holds { Ok(()) } else { Err(misfit()) }
}

fn released<T: Ungil>(py: Python, rows: usize, work: impl Ungil + FnOnce() -> T) -> T {
    if rows < WORTH_RELEASING {
        work()
    } else {
        py.detach(work)
    }
}

fn column_out<O: Element>(py: Python, built: Builder<O>) -> ColumnOut<O> {
    (built.offsets.into_pyarray(py), built.data.into_pyarray(py))
}

#[pyfunction]
fn hash_keys<'py>(py: Python<'py>, keys: ColumnIn, seed: u32) -> PyResult<Out<'py, u64>> {
    let keys = keys.view()?;
    let work = || dispatch!(Level::new(), _simd => murmur::hash_column(&keys, seed));
    Ok(released(py, keys.len(), work).into_pyarray(py))
}

fn slices<'a>(arrays: &'a [In<u64>]) -> PyResult<Vec<&'a [u64]>> {
    arrays.iter().map(|array| Ok(array.as_slice()?)).collect()
}

#[pyfunction]
fn count_hashes<'py>(
    py: Python<'py>,
    hashes: Vec<In<u64>>,
    weights: Option<In<u64>>,
    tiers: Vec<In<u64>>,
    capacity: usize,
) -> PyResult<CountedOut<'py>> {
    let (hashes, tiers) = (slices(&hashes)?, slices(&tiers)?);
    let weights = weights.as_ref().map(In::as_slice).transpose()?;
    let rows = hashes.iter().map(|part| part.len()).sum();
    require(u32::try_from(rows).is_ok())?;
    require(weights.is_none_or(|weights| weights.len() == rows))?;
    let destination = count::Destination { tiers, capacity };
    let mut found = released(py, rows, || match weights {
        Some(weights) => count::count(&hashes, |row| weights[row as usize], destination),
        None => count::count(&hashes, |_| 1, destination),
    });
    found.hashes.shrink_to_fit(); // a tier may keep these two
    found.counts.shrink_to_fit();
    Ok((
        found.hashes.into_pyarray(py),
        found.counts.into_pyarray(py),
        found.rows.into_pyarray(py),
        found.left_out,
    ))
}

#[pyfunction]
fn count_codes<'py>(py: Python<'py>, codes: In<i32>, size: usize) -> PyResult<Out<'py, u64>> {
    let codes = codes.as_slice()?;
    let counts = released(py, codes.len(), || column::count_codes(codes, size));
    Ok(counts.ok_or_else(misfit)?.into_pyarray(py))
}

#[pyfunction]
fn merge_entries<'py>(
    py: Python<'py>,
    a: [In<u64>; 3],
    b: [In<u64>; 3],
    capacity: usize,
) -> PyResult<([Out<'py, u64>; 3], u64)> {
    let a = [a[0].as_slice()?, a[1].as_slice()?, a[2].as_slice()?];
    let b = [b[0].as_slice()?, b[1].as_slice()?, b[2].as_slice()?];
    require((1..3).all(|part| a[part].len() == a[0].len() && b[part].len() == b[0].len()))?;
    let (sum, cut) = released(py, a[0].len() + b[0].len(), || tier::merge(a, b, capacity));
    Ok((sum.map(|values| values.into_pyarray(py)), cut))
}

#[pyfunction]
fn gather_names<'py>(
    py: Python<'py>,
    wanted: In<u64>,
    sources: [NamedIn; 2],
    most: usize,
) -> PyResult<ColumnOut<'py, i64>> {
    let (wanted, sources) = (wanted.as_slice()?, [sources[0].view()?, sources[1].view()?]);
    let names = released(py, wanted.len(), || {
        tier::gather_names(wanted, &sources, most)
    });
    Ok(column_out(py, names.ok_or_else(misfit)?))
}

#[pyfunction]
fn arrange<'py>(
    py: Python<'py>,
    rows: usize,
    groups: Option<ColumnIn>,
    panes: Option<In<i64>>,
) -> PyResult<(Option<Out<'py, isize>>, Out<'py, isize>)> {
    let groups = groups.as_ref().map(ColumnIn::view).transpose()?;
    let panes = panes.as_ref().map(In::as_slice).transpose()?;
    require(u32::try_from(rows).is_ok())?;
    require(groups.is_none_or(|groups| groups.len() == rows))?;
    require(panes.is_none_or(|panes| panes.len() == rows))?;
    let (order, starts) = released(py, rows, || runs::arrange(rows, groups, panes));
    Ok((
        order.map(|order| order.into_pyarray(py)),
        starts.into_pyarray(py),
    ))
}

#[pyfunction]
fn find_byte<'py>(py: Python<'py>, data: In<u8>, byte: u8) -> PyResult<Out<'py, isize>> {
    let data = data.as_slice()?;
    let work = || dispatch!(Level::new(), simd => scan::find(simd, data, byte));
    Ok(released(py, data.len() / 64, work).into_pyarray(py))
}

#[pyfunction]
fn find_lines<'py>(
    py: Python<'py>,
    data: In<u8>,
    marks: [u8; 2],
) -> PyResult<(Out<'py, isize>, Out<'py, isize>, bool)> {
    let data = data.as_slice()?;
    let work = || dispatch!(Level::new(), simd => scan::lines(simd, data, marks));
    let (starts, ends, marked) = released(py, data.len() / 64, work);
    Ok((starts.into_pyarray(py), ends.into_pyarray(py), marked))
}

#[pyfunction]
fn cut<'py>(
    py: Python<'py>,
    data: In<u8>,
    starts: In<isize>,
    ends: In<isize>,
) -> PyResult<ColumnOut<'py, i32>> {
    let (data, starts, ends) = (data.as_slice()?, starts.as_slice()?, ends.as_slice()?);
    require(starts.len() == ends.len())?;
    let column = released(py, starts.len(), || column::cut(data, starts, ends));
    Ok(column_out(py, column.ok_or_else(misfit)?))
}

#[pyfunction]
fn find_spaces<'py>(
    py: Python<'py>,
    records: RecordsIn,
    wanted: Vec<usize>,
    signs: Vec<(usize, i8, Vec<u8>)>,
) -> PyResult<(Vec<Out<'py, isize>>, Out<'py, bool>)> {
    let records = records.view()?;
    require(
        wanted
            .iter()
            .chain(signs.iter().map(|sign| &sign.0))
            .all(|&space| space < scan::SPACES),
    )?;
    let sign = |(space, step, bytes): (usize, i8, Vec<u8>)| {
        let mut allowed = [false; 256];
        bytes
            .into_iter()
            .for_each(|byte| allowed[usize::from(byte)] = true);
        scan::Sign {
            space,
            step: step.into(),
            allowed,
        }
    };
    let signs: Vec<_> = signs.into_iter().map(sign).collect();
    let work = || dispatch!(Level::new(), simd => scan::spaces(simd, records, &wanted, &signs));
    let (places, shown) = released(py, records.len(), work);
    Ok((
        places
            .into_iter()
            .map(|places| places.into_pyarray(py))
            .collect(),
        shown.into_pyarray(py),
    ))
}

fn fields_out(py: Python, (columns, odd): (Vec<Builder<i32>>, Vec<isize>)) -> FieldsOut {
    let columns = columns.into_iter().map(|column| column_out(py, column));
    (columns.collect(), odd.into_pyarray(py))
}

#[pyfunction]
fn read_cells<'py>(
    py: Python<'py>,
    records: RecordsIn,
    table: TableIn,
) -> PyResult<FieldsOut<'py>> {
    let records = records.view()?;
    let last = table.places.iter().chain(&table.probes).max();
    require(!table.quotes || table.delimiter != b'"')?;
    require(*last.unwrap_or(&0) < table.least)?;
    let table = delimited::Table {
        delimiter: table.delimiter,
        quotes: table.quotes,
        trims: table.trims,
        least: table.least,
        most: table.most.unwrap_or(usize::MAX),
        places: &table.places,
        probes: &table.probes,
        signs: delimited::Signs {
            row_first: sized(&table.signs[0])?,
            row_last: sized(&table.signs[1])?,
            row_two: sized(&table.signs[2])?,
            cell_two: sized(&table.signs[3])?,
            cell_end: sized(&table.signs[4])?,
        },
    };
    let work = || dispatch!(Level::new(), simd => delimited::cells(simd, records, &table));
    Ok(fields_out(py, released(py, records.len(), work)))
}

#[pyfunction]
fn read_members<'py>(
    py: Python<'py>,
    records: RecordsIn,
    nodes: Vec<Vec<json::Member>>,
    fields: usize,
    instant: Option<usize>,
) -> PyResult<FieldsOut<'py>> {
    let records = records.view()?;
    let fits = |(_, field, below): &json::Member| {
        field.is_none_or(|field| field < fields) && below.is_none_or(|node| node < nodes.len())
    };
    require(!nodes.is_empty() && nodes.iter().flatten().all(fits))?;
    let wanted = json::Wanted {
        nodes: &nodes,
        fields,
        instant,
    };
    let work = || dispatch!(Level::new(), simd => json::members(simd, records, &wanted));
    Ok(fields_out(py, released(py, records.len(), work)))
}

macro_rules! sources {
    ($($name:literal),*) => {
        [$(($name, include_bytes!(concat!("../", $name)).as_slice())),*]
    };
}

#[pymodule]
fn _kernel(module: &Bound<PyModule>) -> PyResult<()> {
    // A build carries its sources, so that Python can tell when those beside it have changed.
    let sources = sources![
        "Cargo.lock",
        "Cargo.toml",
        "src/column.rs",
        "src/count.rs",
        "src/delimited.rs",
        "src/json.rs",
        "src/lib.rs",
        "src/murmur.rs",
        "src/runs.rs",
        "src/scan.rs",
        "src/tier.rs"
    ];
    module.add("SOURCES", sources)?;
    module.add_function(wrap_pyfunction!(arrange, module)?)?;
    module.add_function(wrap_pyfunction!(count_codes, module)?)?;
    module.add_function(wrap_pyfunction!(count_hashes, module)?)?;
    module.add_function(wrap_pyfunction!(cut, module)?)?;
    module.add_function(wrap_pyfunction!(find_byte, module)?)?;
    module.add_function(wrap_pyfunction!(find_lines, module)?)?;
    module.add_function(wrap_pyfunction!(find_spaces, module)?)?;
    module.add_function(wrap_pyfunction!(read_cells, module)?)?;
    module.add_function(wrap_pyfunction!(read_members, module)?)?;
    module.add_function(wrap_pyfunction!(hash_keys, module)?)?;
    module.add_function(wrap_pyfunction!(merge_entries, module)?)?;
    module.add_function(wrap_pyfunction!(gather_names, module)?)
}
