//! How far the poles are from a region: the largest of each limit over what a pole has, so 1 on its border.
//!
//! Each irreducible block of A is solved alone, so a cascade of equal stages has neither dense work nor
//! repeated poles.

use super::{Measured, soft_maximum};
use crate::Result;
use crate::closed_loop::ClosedLoop;
use crate::linalg::{Complex, Matrix};
use crate::stability::Spectrum;

/// Zero and infinity stand for no limit. In discrete time a pole is log z.
#[derive(Clone, Copy)]
pub struct Region {
    pub decay: f64,
    pub damping: f64,
    pub frequency: f64,
}

impl Region {
    /// For each limit, the logarithm of its quotient, and the c with which that changes by Re (c dλ).
    fn excesses(&self, pole: Complex) -> impl Iterator<Item = (f64, Complex)> {
        let (rate, size) = (-pole.re, pole.norm());
        let (to_rate, to_size) = (Complex::from(1.0 / pole.re), pole.inv());
        let quotients = [
            (self.decay / rate, -to_rate),
            (self.damping * size / rate, to_size - to_rate),
            (size / self.frequency, to_size),
        ];
        quotients.into_iter().filter(|own| own.0 > 0.0).map(|(quotient, slope)| (libm::log(quotient), slope))
    }
}

pub fn measure(closed: &ClosedLoop, region: Region, sharpness: f64) -> Result<Measured> {
    let blocks = closed.network.blocks();
    let (mut spectra, mut excesses, mut owners) = (Vec::new(), Vec::new(), Vec::new());
    for (index, block) in blocks.iter().enumerate() {
        let mut a = Matrix::zeros(block.order, block.order);
        block.entries.iter().for_each(|&(entry, place)| a[place] = closed.entries[entry]);
        let spectrum = Spectrum::new(a, closed.network.plant.time)?;
        for (k, &pole) in spectrum.poles.iter().enumerate().filter(|(_, pole)| pole.im >= 0.0) {
            if !(pole.re < 0.0) {
                return Ok(Measured::INFINITE);
            }
            for (excess, slope) in region.excesses(pole) {
                excesses.push(excess);
                owners.push((index, k, slope));
            }
        }
        spectra.push(spectrum);
    }
    let Some((soft, highest, shares)) = soft_maximum(&excesses, sharpness) else {
        return Ok(Measured::INFINITE);
    };
    let mut to_entries = vec![0.0; closed.entries.len()];
    for (&(index, k, slope), &share) in owners.iter().zip(&shares).filter(|(_, share)| **share > 0.0) {
        let Some(signals) = spectra[index].signals(k) else { continue };
        for &(entry, (i, j)) in &blocks[index].entries {
            to_entries[entry] += share * (slope * signals.costate[i].conj() * signals.state[j]).re;
        }
    }
    let (index, k, _) = owners[highest];
    let frequency = spectra[index].poles[k].im;
    Ok(Measured { plain: libm::exp(excesses[highest]), soft, frequency, to_entries })
}
