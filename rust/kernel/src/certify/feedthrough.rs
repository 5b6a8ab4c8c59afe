//! Proof that no state feedback has a norm below a level, where the feedthrough sets J*.
//!
//! State feedback leaves Dzw as it is, so J* ≥ |Dzw v| / |v| for every v. Here v is the leading
//! singular vector at the center.

use super::cell::Cell;
use super::enclosure::Enclosure;
use crate::linalg::dense::{inner, is_zero, symmetric_eigen};
use crate::network::Sizes;

/// `square` encloses the level's square.
pub fn proves_lower_bound(cell: &Cell, square: &Enclosure) -> Option<()> {
    let model = &cell.network.plant;
    let Sizes { states, disturbances, outputs, .. } = model.sizes;
    let at_center = model.open_loop(&model.at(&cell.center).ok()?).d;
    if is_zero(&at_center) {
        return None;
    }
    let (_, vectors) = symmetric_eigen(&inner(&at_center, &at_center)).ok()?;
    let input = Enclosure::constant(vectors.columns(disturbances - 1, 1).into());
    let output = cell.plant(2).block((states, states), (outputs, disturbances)).times(&input);
    output.inner(&output).minus(&square.times(&input.inner(&input))).is_positive().then_some(())
}
