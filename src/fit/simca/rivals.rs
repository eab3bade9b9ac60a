//! What the classes make of each other's rows.

use ndarray::ArrayView2;

use super::class::{Class, Judgement, Rival};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{argsort, evenly_spaced, indices_where, pick, sort};

/// A class overlaps another if it fits this share of that one's inner rows better.
const OVERLAP: f64 = 0.07;
/// Claimed rows pile up if they are so many more than twice what wrong labels would give.
const PILE: f64 = 3.0;
/// The rows on which the probabilities are tuned.
const TUNING_ROWS: usize = 2048;
/// The temperatures that are tried are so many powers of the root of 2.
const TEMPERATURES: i32 = 24;

/// Every class's judgement of every row.
pub struct Rivals<'a> {
    judgements: Vec<Vec<Judgement>>,
    /// The rows with each label, and those of them that their class keeps.
    members: &'a [Vec<usize>],
    kept: Vec<Vec<usize>>,
}

pub struct Pair<'a> {
    all: &'a Rivals<'a>,
    class: usize,
    seen_by: usize,
}

impl<'a> Rivals<'a> {
    pub fn new(
        classes: &[Class],
        members: &'a [Vec<usize>],
        data: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Self> {
        let judges = if classes.len() > 1 { classes.len() } else { 0 };
        let judgements = job.map(judges, |c| classes[c].judge(data, job))?;
        let kept = classes.iter().zip(members).map(|(class, rows)| pick(rows, &class.kept));
        Ok(Self { judgements, members, kept: kept.collect() })
    }

    pub fn of(&self, seen_by: usize) -> Vec<Pair<'_>> {
        let others = (0..self.members.len()).filter(|&class| class != seen_by);
        others.map(|class| Pair { all: self, class, seen_by }).collect()
    }

    /// What the log-likelihoods must be divided by to predict the labels of held-out rows best. A density
    /// in many dimensions takes each for fresh evidence, and so is too sure. A share of the labels,
    /// `wrong_share`, may be any.
    pub fn temperature(&self, classes: &[Class], wrong_share: f64, job: &Job) -> Result<f64> {
        let mut rows = Vec::new();
        for (label, (class, members)) in classes.iter().zip(self.members).enumerate() {
            rows.extend(
                members
                    .iter()
                    .zip(class.log_likelihoods())
                    .map(|(&i, likelihood)| (i, label, likelihood)),
            );
        }
        let rows = pick(&rows, &evenly_spaced(rows.len(), TUNING_ROWS));
        let temperature = |step: usize| std::f64::consts::SQRT_2.powi(step as i32);
        let losses = job.map(TEMPERATURES as usize, |step| {
            let loss = |&(i, label, held_out): &(usize, usize, f64)| {
                let others =
                    self.judgements.iter().enumerate().filter(|(class, _)| *class != label);
                let odds_against = others
                    .map(|(_, all)| ((all[i].log_likelihood - held_out) / temperature(step)).exp());
                let probability = 1.0 / (1.0 + odds_against.sum::<f64>());
                -((1.0 - wrong_share) * probability + wrong_share / classes.len() as f64).ln()
            };
            Ok(rows.iter().map(loss).sum::<f64>())
        })?;
        Ok(temperature(argsort(&losses)[0]))
    }
}

impl Rival for Pair<'_> {
    fn class(&self) -> usize {
        self.class
    }

    fn claims(&self, likelihoods: &[f64], are_inner: &[bool]) -> Vec<(usize, f64)> {
        let (judged, rows) = (&self.all.judgements[self.class], &self.all.members[self.seen_by]);
        let fits_better = |i: usize| {
            judged[rows[i]].is_typical && judged[rows[i]].log_likelihood > likelihoods[i]
        };
        let (confused, claimed): (Vec<_>, Vec<_>) =
            indices_where(rows.len(), fits_better).into_iter().partition(|&i| are_inner[i]);
        // Of a class that overlaps this one, a better fit says nothing.
        let inner = are_inner.iter().filter(|&&is_inner| is_inner).count();
        if claimed.is_empty() || confused.len() as f64 > OVERLAP * inner as f64 {
            return Vec::new();
        }
        let beyond = self.beyond_the_tail(&pick(likelihoods, &claimed));
        pick(&claimed, &beyond).into_iter().map(|i| (i, judged[rows[i]].log_likelihood)).collect()
    }
}

impl Pair<'_> {
    /// Which of the claimed rows with these `likelihoods` are more than their own class's tail.
    ///
    /// Wrongly labelled rows are a sample of the rival's, so they rank evenly among those in their
    /// distance from the class, and half of them lie in the far half. A tail piles up at the near end.
    fn beyond_the_tail(&self, likelihoods: &[f64]) -> Vec<usize> {
        let judged = &self.all.judgements[self.seen_by];
        let mut theirs =
            Vec::from_iter(self.all.kept[self.class].iter().map(|&i| judged[i].log_likelihood));
        sort(&mut theirs);
        let share_nearer = |&likelihood: &f64| {
            1.0 - theirs.partition_point(|&other| other <= likelihood) as f64 / theirs.len() as f64
        };
        let ranks = Vec::from_iter(likelihoods.iter().map(share_nearer));
        let wrong = 2.0 * (1 + ranks.iter().filter(|&&rank| rank > 0.5).count()) as f64;
        let mut order = argsort(&ranks);
        // The tail ends where it is no denser than the wrong labels are.
        let excess = |count: usize| count as f64 - 2.0 * wrong * ranks[order[count - 1]];
        let pile = (1..=order.len())
            .filter(|&count| excess(count) >= PILE)
            .max_by(|&a, &b| excess(a).total_cmp(&excess(b)));
        order.split_off(pile.unwrap_or(0))
    }
}
