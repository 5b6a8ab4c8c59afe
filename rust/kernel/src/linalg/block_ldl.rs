//! L D Lᴴ of sparse Hermitian matrices made of 2×2 blocks, and their inverses on the pattern of L
//! (Takahashi, Fagan and Chen, 1973).
//!
//! The blocks are the pivots, and nothing is exchanged. So several matrices of one pattern can go through
//! the same steps in SIMD lanes, and no result depends on how rows and columns are scaled.
//! Cost: 32 k² flops for a column of k blocks, and twice that for the inverse.
//! Accuracy: a leading part that is singular but for a share s costs about 1 / s in rounding errors.

use std::array::from_fn;

use multiversion::multiversion;

use super::determinant::Determinant;
use super::sparse::Columns;

pub const LANES: usize = 4;
pub type Lanes = [f64; LANES];

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct Block {
    pub re: [[Lanes; 2]; 2],
    pub im: [[Lanes; 2]; 2],
}

impl Block {
    #[inline(always)]
    fn adjoint(&self) -> Block {
        Block {
            re: from_fn(|i| from_fn(|j| self.re[j][i])),
            im: from_fn(|i| from_fn(|j| from_fn(|lane| -self.im[j][i][lane]))),
        }
    }

    #[inline(always)]
    fn negated(&self) -> Block {
        Block {
            re: from_fn(|i| from_fn(|j| from_fn(|lane| -self.re[i][j][lane]))),
            im: from_fn(|i| from_fn(|j| from_fn(|lane| -self.im[i][j][lane]))),
        }
    }

    #[inline(always)]
    fn make_hermitian(&mut self) {
        let re: Lanes = from_fn(|lane| 0.5 * (self.re[1][0][lane] + self.re[0][1][lane]));
        let im: Lanes = from_fn(|lane| 0.5 * (self.im[1][0][lane] - self.im[0][1][lane]));
        (self.re[0][1], self.re[1][0]) = (re, re);
        self.im = [[[0.0; LANES], from_fn(|lane| -im[lane])], [im, [0.0; LANES]]];
    }

    /// self -= a b
    #[inline(always)]
    fn subtract_product(&mut self, a: &Block, b: &Block) {
        for i in 0..2 {
            for j in 0..2 {
                let (mut re, mut im) = (self.re[i][j], self.im[i][j]);
                for k in 0..2 {
                    let (a_re, a_im, b_re, b_im) = (a.re[i][k], a.im[i][k], b.re[k][j], b.im[k][j]);
                    re = from_fn(|l| re[l] - (a_re[l] * b_re[l] - a_im[l] * b_im[l]));
                    im = from_fn(|l| im[l] - (a_re[l] * b_im[l] + a_im[l] * b_re[l]));
                }
                (self.re[i][j], self.im[i][j]) = (re, im);
            }
        }
    }

    /// The determinant and the inverse of a Hermitian block, from its lower triangle.
    #[inline(always)]
    fn inverted(&self) -> (Lanes, Block) {
        let (a, d, re, im) = (self.re[0][0], self.re[1][1], self.re[1][0], self.im[1][0]);
        let determinant: Lanes = from_fn(|l| a[l] * d[l] - (re[l] * re[l] + im[l] * im[l]));
        let reciprocal: Lanes = from_fn(|l| 1.0 / determinant[l]);
        let scaled = |x: Lanes, sign: f64| from_fn(|l| sign * x[l] * reciprocal[l]);
        let inverse = Block {
            re: [[scaled(d, 1.0), scaled(re, -1.0)], [scaled(re, -1.0), scaled(a, 1.0)]],
            im: [[[0.0; LANES], scaled(im, 1.0)], [scaled(im, -1.0), [0.0; LANES]]],
        };
        (determinant, inverse)
    }
}

/// The pattern of L for a symmetric pattern, whose places may be in either triangle.
pub fn filled(order: usize, places: impl Iterator<Item = (usize, usize)>) -> Columns {
    let lower = Columns::new(order, places.map(|(i, j)| (i.max(j), i.min(j))));
    let mut columns = Vec::from_iter((0..order).map(|j| lower.column(j).to_vec()));
    let mut factor = Columns { starts: vec![0], rows: Vec::new() };
    for j in 0..order {
        let mut own = std::mem::take(&mut columns[j]);
        own.sort_unstable();
        own.dedup();
        if let Some(&parent) = own.get(1) {
            columns[parent].extend(&own[1..]);
        }
        factor.rows.extend(own);
        factor.starts.push(factor.rows.len());
    }
    factor
}

pub struct Spectrum {
    /// log |det|
    pub log_size: Lanes,
    pub negative: [usize; LANES],
}

/// Replaces the lower triangle by D⁻¹ and -L.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn factor(pattern: &Columns, blocks: &mut [Block]) -> Spectrum {
    let mut determinants: [Determinant; LANES] = Default::default();
    let mut negative = [0; LANES];
    let mut scaled = Vec::new();
    for j in 0..pattern.order() {
        let (first, end) = (pattern.starts[j], pattern.starts[j + 1]);
        let (done, later) = blocks.split_at_mut(end);
        let (determinant, inverse) = done[first].inverted();
        for lane in 0..LANES {
            determinants[lane].multiply(determinant[lane].into());
            let both = usize::from(done[first].re[0][0][lane] < 0.0);
            negative[lane] += if determinant[lane] < 0.0 { 1 } else { 2 * both };
        }
        done[first] = inverse;
        let (rows, column) = (&pattern.rows[first + 1..end], &mut done[first + 1..]);
        scaled.clear();
        for (b, &row) in rows.iter().enumerate() {
            let mut minus_l = Block::default();
            minus_l.subtract_product(&column[b], &inverse);
            scaled.push(minus_l);
            let right = minus_l.adjoint().negated();
            let mut target = pattern.starts[row];
            for a in b..rows.len() {
                while pattern.rows[target] != rows[a] {
                    target += 1;
                }
                later[target - end].subtract_product(&column[a], &right);
            }
        }
        column.copy_from_slice(&scaled);
    }
    Spectrum { log_size: from_fn(|lane| determinants[lane].log().re), negative }
}

/// Replaces the factors by the same entries of the inverse.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn invert(pattern: &Columns, blocks: &mut [Block]) {
    // With Z the inverse, this is minus its column: Z L.
    let mut negated = Vec::new();
    for j in (0..pattern.order()).rev() {
        let (first, end) = (pattern.starts[j], pattern.starts[j + 1]);
        let (open, later) = blocks.split_at_mut(end);
        let (diagonal, column) = open[first..].split_at_mut(1);
        let rows = &pattern.rows[first + 1..end];
        negated.clear();
        negated.resize(rows.len(), Block::default());
        for (b, &row) in rows.iter().enumerate() {
            let mut source = pattern.starts[row];
            negated[b].subtract_product(&later[source - end], &column[b]);
            for a in b + 1..rows.len() {
                while pattern.rows[source] != rows[a] {
                    source += 1;
                }
                negated[a].subtract_product(&later[source - end], &column[b]);
                negated[b].subtract_product(&later[source - end].adjoint(), &column[a]);
            }
        }
        for (entry, negated) in column.iter_mut().zip(&negated) {
            diagonal[0].subtract_product(&entry.adjoint(), negated);
            *entry = negated.negated();
        }
        // Left alone, rounding errors in the other triangle grow with each column.
        diagonal[0].make_hermitian();
    }
}

/// The lower triangle of an inverse, column by column.
#[derive(Default)]
pub struct WholeInverse {
    starts: Vec<usize>,
    blocks: Vec<Block>,
}

impl WholeInverse {
    pub fn order(&self) -> usize {
        self.starts.len()
    }

    #[inline(always)]
    pub fn lower(&self, i: usize, j: usize) -> &Block {
        &self.blocks[self.starts[j] + i - j]
    }
}

/// The steps of `invert`, for all rows.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn invert_whole(pattern: &Columns, factors: &[Block], inverse: &mut WholeInverse) {
    let n = pattern.order();
    inverse.starts = Vec::from_iter((0..n).map(|j| j * n - j * j.saturating_sub(1) / 2));
    inverse.blocks.resize(n * (n + 1) / 2, Block::default());
    let mut l = Vec::new();
    for j in (0..n).rev() {
        let (first, end) = (pattern.starts[j], pattern.starts[j + 1]);
        let rows = &pattern.rows[first + 1..end];
        l.clear();
        l.extend(factors[first + 1..end].iter().map(Block::negated));
        for i in j + 1..n {
            let mut entry = Block::default();
            for (&k, l) in rows.iter().zip(&l) {
                if i >= k {
                    entry.subtract_product(inverse.lower(i, k), l);
                } else {
                    entry.subtract_product(&inverse.lower(k, i).adjoint(), l);
                }
            }
            inverse.blocks[inverse.starts[j] + i - j] = entry;
        }
        let mut diagonal = factors[first];
        for (&k, l) in rows.iter().zip(&l) {
            diagonal.subtract_product(&l.adjoint(), inverse.lower(k, j));
        }
        diagonal.make_hermitian();
        inverse.blocks[inverse.starts[j]] = diagonal;
    }
}
