//! Sparse matrices: fill-reducing orders, and the resolvent where a band is too wide. Both are faer's.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::lu::simplicial::{self, SimplicialLu};
use faer::sparse::linalg::{amd, colamd};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};

use super::Complex;
use super::determinant::Determinant;

/// The rows of each column of a square matrix, in ascending order.
#[derive(Clone)]
pub struct Columns {
    pub starts: Vec<usize>,
    pub rows: Vec<usize>,
}

impl Columns {
    /// With the whole diagonal. Places may repeat.
    pub fn new(order: usize, places: impl Iterator<Item = (usize, usize)>) -> Columns {
        let mut sorted = Vec::from_iter(places.map(|(i, j)| (j, i)).chain((0..order).map(|i| (i, i))));
        sorted.sort_unstable();
        sorted.dedup();
        let starts = (0..=order).map(|j| sorted.partition_point(|place| place.0 < j)).collect();
        Columns { starts, rows: sorted.into_iter().map(|place| place.1).collect() }
    }

    pub fn order(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn column(&self, j: usize) -> &[usize] {
        &self.rows[self.starts[j]..self.starts[j + 1]]
    }

    /// Where an entry is stored.
    pub fn slot(&self, i: usize, j: usize) -> Option<usize> {
        self.column(j).binary_search(&i).ok().map(|k| self.starts[j] + k)
    }

    fn view(&self) -> SymbolicSparseColMatRef<'_, usize> {
        SymbolicSparseColMatRef::new_checked(self.order(), self.order(), &self.starts, None, &self.rows)
    }

    /// An order in which a symmetric elimination fills little, and the multiplications of that LU.
    pub fn minimum_degree(&self) -> (Vec<usize>, f64) {
        let n = self.order();
        let (mut order, mut inverse) = (vec![0; n], vec![0; n]);
        let mut room = MemBuffer::new(amd::order_scratch::<usize>(n, self.rows.len()));
        match amd::order(&mut order, &mut inverse, self.view(), <_>::default(), MemStack::new(&mut room)) {
            Ok(count) => (order, count.n_mult_subs_lu),
            Err(_) => ((0..n).collect(), f64::INFINITY),
        }
    }

    /// An order of the columns in which LU fills little, whatever rows are exchanged.
    pub fn column_order(&self) -> Vec<usize> {
        let n = self.order();
        let (mut order, mut inverse) = (vec![0; n], vec![0; n]);
        let mut room = MemBuffer::new(colamd::order_scratch::<usize>(n, n, self.rows.len()));
        let stack = MemStack::new(&mut room);
        colamd::order(&mut order, &mut inverse, self.view(), <_>::default(), stack)
            .map_or_else(|_| (0..n).collect(), |()| order)
    }
}

/// The place of each index in an order.
pub fn positions(order: &[usize]) -> Vec<usize> {
    let mut positions = vec![0; order.len()];
    order.iter().enumerate().for_each(|(place, &index)| positions[index] = place);
    positions
}

/// (s I - A)⁻¹ by LU with partial pivoting, for an A that is already in a good order.
pub struct SparseResolvent {
    columns: Columns,
    negated: Vec<f64>,
    lu: SimplicialLu<usize, Complex>,
    is_factored: bool,
    rows: [Vec<usize>; 2],
    identity: Vec<usize>,
    room: std::sync::Mutex<MemBuffer>,
}

impl Clone for SparseResolvent {
    fn clone(&self) -> SparseResolvent {
        SparseResolvent::with(self.columns.clone(), self.negated.clone())
    }
}

impl SparseResolvent {
    pub fn new(order: usize, entries: &[(usize, usize, f64)]) -> SparseResolvent {
        let columns = Columns::new(order, entries.iter().map(|&(i, j, _)| (i, j)));
        let mut negated = vec![0.0; columns.rows.len()];
        for &(i, j, entry) in entries {
            columns.slot(i, j).into_iter().for_each(|slot| negated[slot] -= entry);
        }
        SparseResolvent::with(columns, negated)
    }

    fn with(columns: Columns, negated: Vec<f64>) -> SparseResolvent {
        let n = columns.order();
        let room = simplicial::factorize_simplicial_numeric_lu_scratch::<usize, Complex>(n, n)
            .or(simplicial::solve_in_place_scratch::<usize, Complex>(n, 1, Par::Seq));
        SparseResolvent {
            columns,
            negated,
            lu: SimplicialLu::new(),
            is_factored: false,
            rows: [vec![0; n], vec![0; n]],
            identity: (0..n).collect(),
            room: MemBuffer::new(room).into(),
        }
    }

    pub fn solve_cost(&self) -> usize {
        2 * self.negated.len()
    }

    pub fn factor(&mut self, s: Complex) {
        let n = self.identity.len();
        let mut values = Vec::from_iter(self.negated.iter().map(|&x| Complex::from(x)));
        (0..n).flat_map(|i| self.columns.slot(i, i)).for_each(|slot| values[slot] += s);
        let [forward, inverse] = &mut self.rows;
        let room = self.room.get_mut().unwrap_or_else(|poisoned| poisoned.into_inner());
        let outcome = simplicial::factorize_simplicial_numeric_lu(
            forward,
            inverse,
            &mut self.lu,
            SparseColMatRef::new(self.columns.view(), &values),
            PermRef::new_checked(&self.identity, &self.identity, n),
            MemStack::new(room),
        );
        self.is_factored = outcome.is_ok();
    }

    /// log det (s I - A)
    pub fn log_det(&self) -> Complex {
        if !self.is_factored {
            return f64::NAN.into();
        }
        let (mut determinant, upper) = (Determinant::default(), self.lu.u_factor_unsorted());
        let mut order = self.rows[0].clone();
        for j in 0..order.len() {
            upper.val_of_col(j).last().into_iter().for_each(|&pivot| determinant.multiply(pivot));
            while order[j] != j {
                let other = order[j];
                order.swap(j, other);
                determinant.multiply((-1.0).into());
            }
        }
        determinant.log()
    }

    /// x ← (s I - A)⁻¹ x, or with the adjoint.
    pub fn solve(&self, x: &mut [Complex], adjoint: bool) {
        if !self.is_factored {
            return x.fill(f64::NAN.into());
        }
        let n = x.len();
        let rows = PermRef::new_checked(&self.rows[0], &self.rows[1], n);
        let columns = PermRef::new_checked(&self.identity, &self.identity, n);
        let side = MatMut::from_column_major_slice_mut(x, n, 1);
        let mut room = self.room.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let stack = MemStack::new(&mut room);
        if adjoint {
            self.lu.solve_transpose_in_place_with_conj(rows, columns, Conj::Yes, side, Par::Seq, stack);
        } else {
            self.lu.solve_in_place_with_conj(rows, columns, Conj::No, side, Par::Seq, stack);
        }
    }
}
