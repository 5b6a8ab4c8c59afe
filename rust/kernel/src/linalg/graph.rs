//! Structure found from the zeros of a square matrix.

use super::Matrix;

/// How far the nonzeros reach below and above the diagonal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bandwidth {
    pub lower: usize,
    pub upper: usize,
}

impl Bandwidth {
    pub fn of(a: &Matrix) -> Bandwidth {
        let n = a.nrows();
        let mut band = Bandwidth { lower: 0, upper: 0 };
        for j in 0..n {
            let column = &a.as_slice()[j * n..(j + 1) * n];
            let nonzero = |x: &f64| *x != 0.0;
            band.upper = band.upper.max(j - column[..j].iter().position(nonzero).unwrap_or(j));
            band.lower = band.lower.max(column[j..].iter().rposition(nonzero).unwrap_or(0));
        }
        band
    }

    pub fn of_places(places: impl Iterator<Item = (usize, usize)>) -> Bandwidth {
        places.fold(Bandwidth { lower: 0, upper: 0 }, |band, (i, j)| Bandwidth {
            lower: band.lower.max(i.saturating_sub(j)),
            upper: band.upper.max(j.saturating_sub(i)),
        })
    }

    /// The multiplications in an LU factorization of order n with row exchanges.
    pub fn factor_cost(self, n: usize) -> usize {
        (n * self.lower * (self.lower + self.upper)).min(n * n * self.lower / 2).min(n * n * n / 3)
    }
}

pub fn narrow_order(a: &Matrix) -> Vec<usize> {
    let n = a.nrows();
    let rows = |j: usize| (0..n).filter(move |&i| a.as_slice()[j * n + i] != 0.0);
    narrow_order_of(n, (0..n).flat_map(|j| rows(j).map(move |i| (i, j))))
}

fn neighbours(n: usize, links: impl Iterator<Item = (usize, usize)>) -> Vec<Vec<usize>> {
    let mut neighbours = vec![Vec::new(); n];
    links.filter(|(i, j)| i != j).for_each(|(i, j)| {
        neighbours[i].push(j);
        neighbours[j].push(i);
    });
    neighbours
}

/// The indices not yet seen that links join to these roots, the nearest first.
fn reached(neighbours: &[Vec<usize>], roots: &[usize], seen: &mut [bool]) -> Vec<usize> {
    let mut is_new = |node: &usize| !std::mem::replace(&mut seen[*node], true);
    let (mut order, mut next) = (Vec::from_iter(roots.iter().copied().filter(&mut is_new)), 0);
    while let Some(&node) = order.get(next) {
        order.extend(neighbours[node].iter().copied().filter(&mut is_new));
        next += 1;
    }
    order
}

/// For each index, the least one that links join it to.
pub fn components(n: usize, links: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    let (neighbours, mut seen, mut labels) = (neighbours(n, links), vec![false; n], vec![0; n]);
    for root in 0..n {
        reached(&neighbours, &[root], &mut seen).into_iter().for_each(|node| labels[node] = root);
    }
    labels
}

/// All indices, the farthest from these roots first.
pub fn order_towards(n: usize, links: impl Iterator<Item = (usize, usize)>, roots: &[usize]) -> Vec<usize> {
    let mut seen = vec![false; n];
    let near = reached(&neighbours(n, links), roots, &mut seen);
    (0..n).filter(|&node| !seen[node]).chain(near.into_iter().rev()).collect()
}

/// An order of the indices that keeps linked ones close (Cuthill and McKee).
pub fn narrow_order_of(n: usize, links: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    let neighbours = neighbours(n, links);
    let mut order = Vec::with_capacity(n);
    let mut seen = vec![false; n];
    let spread_from = |root: usize, order: &mut Vec<usize>, seen: &mut [bool]| {
        let mut next = order.len();
        seen[root] = true;
        order.push(root);
        while next < order.len() {
            let first_new = order.len();
            for &node in &neighbours[order[next]] {
                if !std::mem::replace(&mut seen[node], true) {
                    order.push(node);
                }
            }
            order[first_new..].sort_by_key(|&node| neighbours[node].len());
            next += 1;
        }
    };
    for root in 0..n {
        if !seen[root] {
            // The last node that a search reaches is on the rim, which is the place to start.
            let start = order.len();
            spread_from(root, &mut order, &mut seen);
            let rim = order[order.len() - 1];
            order.drain(start..).for_each(|node| seen[node] = false);
            spread_from(rim, &mut order, &mut seen);
        }
    }
    order
}

/// The strongly connected components (Tarjan): the diagonal blocks of a block triangular form.
pub fn irreducible_blocks(a: &Matrix) -> Vec<Vec<usize>> {
    const UNSEEN: usize = usize::MAX;
    const ASSIGNED: usize = usize::MAX - 1;
    let n = a.nrows();
    let mut lowest = vec![UNSEEN; n];
    let (mut blocks, mut open, mut path) = (Vec::new(), Vec::with_capacity(n), Vec::with_capacity(n));
    for root in 0..n {
        if lowest[root] == UNSEEN {
            path.push((root, 0, 0));
            lowest[root] = 0;
            open.push(root);
        }
        while let Some((node, depth, from)) = path.pop() {
            let column = &a.as_slice()[node * n..][..n];
            let mut child = None;
            for next in (from..n).filter(|&next| column[next] != 0.0) {
                if lowest[next] == UNSEEN {
                    child = Some(next);
                    break;
                }
                lowest[node] = lowest[node].min(lowest[next]);
            }
            if let Some(child) = child {
                path.extend([(node, depth, child), (child, open.len(), 0)]);
                lowest[child] = open.len();
                open.push(child);
            } else if lowest[node] == depth {
                let mut block = open.split_off(depth);
                block.iter().for_each(|&member| lowest[member] = ASSIGNED);
                block.sort_unstable();
                blocks.push(block);
            }
        }
    }
    blocks
}

/// The rows and columns of `a` with these indices.
pub fn principal(a: &Matrix, indices: &[usize]) -> Matrix {
    let mut entries = Vec::with_capacity(indices.len() * indices.len());
    for &j in indices {
        let column = &a.as_slice()[j * a.nrows()..][..a.nrows()];
        entries.extend(indices.iter().map(|&i| column[i]));
    }
    Matrix::from_vec(indices.len(), indices.len(), entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shuffled_chain_becomes_tridiagonal() {
        let place = |i: usize| (i * 7 + 3) % 20;
        let a = Matrix::from_fn(20, 20, |i, j| f64::from(place(i).abs_diff(place(j)) <= 1));
        assert_eq!(Bandwidth::of(&principal(&a, &narrow_order(&a))), Bandwidth { lower: 1, upper: 1 });
    }

    #[test]
    fn a_cascade_splits_into_its_stages() {
        let a = Matrix::from_fn(6, 6, |i, j| f64::from(i % 3 >= j % 3));
        let mut blocks = irreducible_blocks(&a);
        blocks.sort();
        assert_eq!(blocks, [[0, 3], [1, 4], [2, 5]]);
    }
}
