//! Work on whole columns that comes before any likelihood.

use super::prelude::*;
use crate::parallel::{self, Chunks};
use crate::ranks::{self, Observations};
use crate::rows::{self, Factors, Table};

/// The columns less their fit on the factors, each of which has levels numbered from zero, and
/// perhaps a variable to multiply its dummies.
#[pyfunction]
pub fn absorbed<'py>(
    py: Python<'py>,
    columns: Vec<Array>,
    factors: Vec<(Array, Option<Array>)>,
    weights: Array,
    tolerance: f64,
) -> PyResult<Vec<Floats<'py>>> {
    let weights = arrays::column(&weights)?;
    let rows = weights.rows();
    room_for(rows, columns.len() + 2 * factors.len() + 2 * parallel::threads())?;
    let read = |array: &Array| {
        let column = arrays::column(array)?;
        require(column.rows() == rows, "columns of one length").map(|()| column)
    };
    let columns = columns.iter().map(read).collect::<PyResult<Vec<Column>>>()?;
    let coded = |(levels, values): &(Array, Option<Array>)| {
        let codes: Vec<u32> = read(levels)?.values().map(|code| code as u32).collect();
        require(codes.iter().all(|&code| (code as usize) < rows), "levels")?;
        Ok((codes, values.as_ref().map(read).transpose()?.map(|values| values.to_vec())))
    };
    let codes = factors.iter().map(coded).collect::<PyResult<Vec<_>>>()?;
    require(!codes.is_empty(), "a factor")?;
    let residuals = run(py, false, || {
        let factors = Factors::new(codes, weights.to_vec());
        parallel::tracked(columns.len(), 1, |j| {
            let mut column = columns[j].to_vec();
            factors.absorb(&mut column, tolerance).map(|()| column)
        })
    })?;
    Ok(residuals.into_iter().map(|column| PyArray1::from_vec(py, column)).collect())
}

/// The statistic, and its value without each unit. The columns are those of `Observations`.
#[pyfunction]
pub fn deleted<'py>(
    py: Python<'py>,
    statistic: &str,
    columns: Vec<Array>,
    labels: Option<PyReadonlyArray1<i64>>,
) -> PyResult<(f64, Floats<'py>)> {
    let (statistic, rows) = (options::named(statistic)?, arrays::table(&columns)?.rows());
    require(columns.len() == 4, "two variables and two weights")?;
    room_for(rows, 24)?;
    let column = |k: usize| PyResult::Ok(arrays::column(&columns[k])?.to_vec());
    let data = Observations { x: column(0)?, y: column(1)?, each: column(2)?, all: column(3)? };
    let mut clusters: Vec<Vec<usize>> = Vec::new();
    for (row, &label) in labels.iter().flat_map(|labels| labels.as_array()).enumerate() {
        require(row < rows && (label as usize) < rows, "clusters of these rows")?;
        clusters.resize(clusters.len().max(label as usize + 1), Vec::new());
        clusters[label as usize].push(row);
    }
    let clusters = labels.is_some().then_some(&clusters[..]);
    let (whole, without) = run(py, false, || ranks::jackknife(statistic, &data, clusters))?;
    Ok((whole, PyArray1::from_vec(py, without)))
}

/// A long column as a few thousand values, less `centre`, and their counts.
#[pyfunction]
pub fn summary<'py>(
    py: Python<'py>,
    x: Array,
    counts: Option<Array>,
    centre: f64,
) -> PyResult<(Floats<'py>, Floats<'py>)> {
    let x = arrays::column(&x)?;
    let counts = arrays::column_of(counts, x.rows())?;
    require(x.rows() > 0, "at least one row")?;
    let (values, counts) = run(py, false, || {
        let extent = &Table::new(vec![x.clone()]).extents(None)?[0];
        rows::summary(&x, counts.as_ref(), centre, (extent.high - centre).max(centre - extent.low))
    })?;
    Ok((PyArray1::from_vec(py, values), PyArray1::from_vec(py, counts)))
}

/// An array of one value. Most of the cost is in mapping fresh pages, which the threads share.
#[pyfunction]
pub fn full(py: Python, length: usize, value: f64) -> PyResult<Floats> {
    room_for(length, 1)?;
    let mut found = vec![0.0; length];
    run(py, false, || parallel::fill(&mut found, 1 << 19, |_| Ok(value)))?;
    Ok(PyArray1::from_vec(py, found))
}

/// The rows that have each of these places, in order.
#[pyfunction]
pub fn members<'py>(
    py: Python<'py>,
    places: Array,
    count: usize,
) -> PyResult<Vec<Bound<'py, PyArray1<i64>>>> {
    let places = arrays::column(&places)?;
    room_for(places.rows() + count, 2)?;
    let copy = places.as_slice().is_none().then(|| places.to_vec());
    let places = places.as_slice().or(copy.as_deref()).unwrap_or_default();
    let slot = |place: f64| (place as u32 as usize).min(count);
    let chunks = Chunks::new(places.len(), (1 << 16) + 16 * count, 16);
    let tally = |chunk| {
        let mut sizes = vec![0; count + 1];
        places[chunks.range(chunk)].iter().for_each(|&place| sizes[slot(place)] += 1);
        Ok(sizes)
    };
    let sizes: Vec<Vec<usize>> = run(py, false, || parallel::map(chunks.count(), 1, tally))?;
    require(sizes.iter().all(|sizes| sizes[count] == 0), "places among the levels")?;
    let mut found: Vec<Vec<i64>> =
        (0..count).map(|level| vec![0; sizes.iter().map(|sizes| sizes[level]).sum()]).collect();
    let mut rests: Vec<&mut [i64]> = found.iter_mut().map(Vec::as_mut_slice).collect();
    let cut = |sizes: &Vec<usize>| {
        let parts =
            rests.iter_mut().zip(sizes).flat_map(|(rest, &size)| rest.split_off_mut(..size));
        parts.map(|part| part.iter_mut()).collect::<Vec<_>>()
    };
    let mut slots: Vec<_> = sizes.iter().map(cut).collect();
    run(py, false, || {
        parallel::for_each(&mut slots, |chunk, slots| {
            for (row, &place) in chunks.range(chunk).zip(&places[chunks.range(chunk)]) {
                let next = slots.get_mut(slot(place)).and_then(Iterator::next);
                next.into_iter().for_each(|next| *next = row as i64);
            }
            Ok(())
        })
    })?;
    Ok(found.into_iter().map(|rows| PyArray1::from_vec(py, rows)).collect())
}
