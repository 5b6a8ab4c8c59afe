//! Where the closed loop P11 + P12 F P21 can be nonzero, its entries there, and the way back to the effective
//! gains F. In discrete time the entries are those of A - I.

use crate::network::Network;
use crate::system::Time;

/// What one control adds: its column of P12 times its row of F P21.
struct Feedback {
    /// Of that row.
    width: usize,
    /// A gain, the plant's entry in P21 that it multiplies, and their place in the row.
    sensing: Vec<(usize, usize, usize)>,
    /// The plant's entry in P12, and the loop's entry for each place in the row.
    actuation: Vec<(usize, Vec<u32>)>,
}

impl Feedback {
    fn fill_row(&self, plant: &[f64], gains: &[f64], row: &mut Vec<f64>) {
        row.clear();
        row.resize(self.width, 0.0);
        self.sensing.iter().for_each(|&(gain, k, place)| row[place] += gains[gain] * plant[k]);
    }

    fn pull_back(&self, plant: &[f64], to_entries: &[f64], to_row: &mut Vec<f64>) {
        to_row.clear();
        to_row.resize(self.width, 0.0);
        for (k, targets) in &self.actuation {
            targets.iter().zip(&mut *to_row).for_each(|(&to, x)| *x += plant[*k] * to_entries[to as usize]);
        }
    }
}

/// One of the plant's entries, or two of them with a gain between.
#[derive(Clone, Copy)]
pub enum Summand {
    Plant(usize),
    Feedback { drive: usize, gain: usize, sensor: usize },
}

pub struct Pattern {
    /// The row and the column of each entry of [A B; C D], in ascending order.
    pub places: Vec<(usize, usize)>,
    /// The plant's entry in P11, and the loop's.
    open_loop: Vec<(usize, usize)>,
    feedback: Vec<Feedback>,
    /// The entries that lose a one.
    diagonal: Vec<usize>,
    /// For each control, the columns that it reads.
    pub sources: Vec<Vec<usize>>,
}

impl Pattern {
    pub fn new(network: &Network) -> Pattern {
        let (plant, gains) = (&network.plant, &network.feedthrough().places);
        let mut sources = vec![Vec::new(); plant.sizes.controls];
        for &(control, measurement) in gains {
            sources[control].extend(plant.sensing[measurement].iter().map(|&k| plant.places[k].1));
        }
        let mut places = Vec::from_iter(plant.open_loop.iter().map(|&k| plant.places[k]));
        for (columns, entries) in sources.iter_mut().zip(&plant.actuation) {
            columns.sort_unstable();
            columns.dedup();
            places.extend(entries.iter().flat_map(|&k| columns.iter().map(move |&j| (plant.places[k].0, j))));
        }
        let sampled = 0..if plant.time == Time::Discrete { plant.sizes.states } else { 0 };
        places.extend(sampled.clone().map(|i| (i, i)));
        places.sort_unstable();
        places.dedup();
        let index = |place: (usize, usize)| places.partition_point(|&other| other < place);
        let feedback_of = |(columns, entries): (&Vec<usize>, &Vec<usize>)| {
            let targets = |k: usize| columns.iter().map(|&j| index((plant.places[k].0, j)) as u32).collect();
            let actuation = entries.iter().map(|&k| (k, targets(k))).collect();
            Feedback { width: columns.len(), sensing: Vec::new(), actuation }
        };
        let mut feedback = Vec::from_iter(sources.iter().zip(&plant.actuation).map(feedback_of));
        for (g, &(control, measurement)) in gains.iter().enumerate() {
            for &k in &plant.sensing[measurement] {
                let place = sources[control].partition_point(|&j| j < plant.places[k].1);
                feedback[control].sensing.push((g, k, place));
            }
        }
        let open_loop = plant.open_loop.iter().map(|&k| (k, index(plant.places[k]))).collect();
        let diagonal = sampled.map(|i| index((i, i))).collect();
        Pattern { places, open_loop, feedback, diagonal, sources }
    }

    /// `plant` has the plant's entries.
    pub fn entries(&self, plant: &[f64], gains: &[f64]) -> Vec<f64> {
        let mut entries = self.sums(plant, gains);
        self.diagonal.iter().for_each(|&entry| entries[entry] -= 1.0);
        entries
    }

    /// For each entry, what it is the sum of, but for the one that it may lose.
    pub fn summands(&self) -> Vec<Vec<Summand>> {
        let mut summands = vec![Vec::new(); self.places.len()];
        self.open_loop.iter().for_each(|&(from, to)| summands[to].push(Summand::Plant(from)));
        for Feedback { sensing, actuation, .. } in &self.feedback {
            for (drive, targets) in actuation {
                for &(gain, sensor, place) in sensing {
                    summands[targets[place] as usize].push(Summand::Feedback { drive: *drive, gain, sensor });
                }
            }
        }
        summands
    }

    fn sums(&self, plant: &[f64], gains: &[f64]) -> Vec<f64> {
        let mut entries = vec![0.0; self.places.len()];
        self.open_loop.iter().for_each(|&(from, to)| entries[to] = plant[from]);
        let mut row = Vec::new();
        for feedback in &self.feedback {
            feedback.fill_row(plant, gains, &mut row);
            for (k, targets) in &feedback.actuation {
                targets.iter().zip(&row).for_each(|(&to, x)| entries[to as usize] += plant[*k] * x);
            }
        }
        entries
    }

    /// From a gradient in the loop's entries to the one in the gains.
    pub fn pull_back(&self, plant: &[f64], to_entries: &[f64], to_gains: &mut [f64]) {
        let mut to_row = Vec::new();
        for feedback in &self.feedback {
            feedback.pull_back(plant, to_entries, &mut to_row);
            feedback.sensing.iter().for_each(|&(gain, k, place)| to_gains[gain] += to_row[place] * plant[k]);
        }
    }

    /// The same to the plant's entries.
    pub fn pull_back_to_plant(&self, plant: &[f64], gains: &[f64], to_entries: &[f64]) -> Vec<f64> {
        let (mut to_plant, mut row, mut to_row) = (vec![0.0; plant.len()], Vec::new(), Vec::new());
        self.open_loop.iter().for_each(|&(from, to)| to_plant[from] = to_entries[to]);
        for feedback in &self.feedback {
            feedback.fill_row(plant, gains, &mut row);
            feedback.pull_back(plant, to_entries, &mut to_row);
            feedback.sensing.iter().for_each(|&(gain, k, place)| to_plant[k] += to_row[place] * gains[gain]);
            for (k, targets) in &feedback.actuation {
                to_plant[*k] +=
                    targets.iter().zip(&row).map(|(&to, x)| to_entries[to as usize] * x).sum::<f64>();
            }
        }
        to_plant
    }

    /// For each entry that a gain changes, the size of all the terms that it is summed from; else zero.
    pub fn summed_sizes(&self, plant: &[f64], gains: &[f64]) -> Vec<f64> {
        let [plant, gains] = [plant, gains].map(|x| Vec::from_iter(x.iter().map(|x| x.abs())));
        let mut sizes = self.sums(&plant, &gains);
        for &(from, to) in &self.open_loop {
            if sizes[to] == plant[from] {
                sizes[to] = 0.0;
            }
        }
        sizes
    }
}
