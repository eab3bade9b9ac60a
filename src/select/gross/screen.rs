//! The verdicts on a panel's rows, and by those on any others.

use ndarray::Array2;

use super::bulk::Bulk;
use super::columns::{Cell, RareValues, Side, dominates, faulty_sides, is_alone, side_of};
use super::company::{Company, Surroundings, Witness, could_lead_to};
use super::panel::Panel;
use super::plan::{CLASS_REACH, HARMLESS_SHARE, NEAR, ORDINARY, TRUSTED};
use super::ruler::{ColumnPowers, Measure, Ruler};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{argsort, indices_where, pick};
use crate::parallel::{self, Share};
use crate::table::{Peak, Placement, Table};

/// A tail that is kept lengthens the ruler, by which the rest of it is nearer. So many rounds do that.
const MOST_ROUNDS: usize = 8;
/// Within this distance in the table's own units, no number of rows does harm.
const HARMLESS: f64 = 1.5;
/// A row beyond this distance would still ruin the later components, however near it is in those units.
const ABSURD: f64 = 20.0;
/// Rows beyond this distance are compared with no others, as their products could overflow.
const FARTHEST: f64 = 1e9;
/// Rows that are compared with the witnesses at a time.
const BLOCK: usize = 1024;

/// What is known of a row that is not ordinary.
#[derive(Clone, Copy)]
struct Suspect {
    measure: Measure,
    /// Its length in the table's own units.
    raw: f64,
    peak: Peak,
    company: Company,
}

/// The rule that one round has learnt.
pub struct Screen<'a> {
    bulk: &'a Bulk,
    pub ruler: Ruler,
    /// Of the panel's rows: those that may vouch for others, and after the last round those that are used.
    kept: Vec<bool>,
    /// The panel's rows that are not ordinary, and what each is to the others.
    witness_rows: Vec<usize>,
    witnesses: Vec<Witness>,
    faulty_sides: Vec<Side>,
    rare_values: RareValues,
    /// Up to this length in the table's own units, a row that is not real does no harm.
    harmless: f64,
    rows: f64,
}

impl<'a> Screen<'a> {
    /// Starts from the `ruler` of the panel's core.
    pub fn learn(
        table: &dyn Table,
        bulk: &'a Bulk,
        panel: &Panel,
        ruler: Ruler,
        job: &Job,
    ) -> Result<Self> {
        let mut screen = Self {
            bulk,
            ruler,
            kept: panel.is_core.clone(),
            witness_rows: Vec::new(),
            witnesses: Vec::new(),
            faulty_sides: Vec::new(),
            rare_values: RareValues::default(),
            harmless: NEAR,
            rows: table.dim().0 as f64,
        };
        if panel.shells.iter().all(|&shell| shell == 0) {
            screen.kept.fill(true);
            return Ok(screen);
        }
        for round in 1.. {
            let before = screen.kept.clone();
            let used = screen.round(table, panel, job)?;
            if screen.kept == before || round == MOST_ROUNDS || used.iter().all(|&is_used| is_used)
            {
                screen.kept = used;
                break;
            }
            screen.ruler = Ruler::new(screen.moments(table, panel, job)?, &bulk.placement);
        }
        Ok(screen)
    }

    fn moments(&self, table: &dyn Table, panel: &Panel, job: &Job) -> Result<ColumnPowers> {
        let kept = indices_where(self.kept.len(), |at| self.kept[at]);
        let rows = (&pick(&panel.rows, &kept)[..], &self.bulk.placement);
        ColumnPowers::of(table, rows, &pick(&panel.weights, &kept), job)
    }

    /// Keeps the panel's rows that are real under the present ruler. Returns which would be used: those,
    /// and others that are too near to matter, but that must not vouch for any.
    fn round(&mut self, table: &dyn Table, panel: &Panel, job: &Job) -> Result<Vec<bool>> {
        let measures = self.ruler.measure(table, &panel.rows, job)?;
        let length = |at: usize| measures[at].length;
        self.kept.iter_mut().enumerate().for_each(|(at, kept)| *kept |= length(at) <= ORDINARY);
        let places = indices_where(measures.len(), |at| (ORDINARY..FARTHEST).contains(&length(at)));
        let witness = |&at: &usize| Witness {
            length: length(at),
            weight: panel.weights[at],
            is_kept: self.kept[at],
            is_copy: false,
            is_lone: false,
            is_scattered: false,
        };
        self.witnesses = places.iter().map(witness).collect();
        self.witness_rows = pick(&panel.rows, &places);
        let (suspects, products) =
            self.examine(table, &self.witness_rows, &pick(&measures, &places), job)?;
        for (at, suspect) in suspects.iter().enumerate() {
            let (is_copy, witness) = (self.is_copy(suspect), &mut self.witnesses[at]);
            (witness.is_copy, witness.is_lone) = (is_copy, suspect.company.is_lone());
            witness.is_scattered = suspect.company.is_scattered;
            witness.is_kept &= !is_copy;
        }
        self.faulty_sides = faulty_sides(&self.open_cells(&suspects), self.rows, &self.ruler);
        for (at, suspect) in suspects.iter().enumerate() {
            self.witnesses[at].is_kept |= self.is_real_by_itself(suspect, TRUSTED);
        }
        self.follow_tails(&suspects, &products, table.precision(), job)?;
        places
            .iter()
            .zip(&self.witnesses)
            .for_each(|(&at, witness)| self.kept[at] = witness.is_kept);

        let cells = self.open_cells(&suspects);
        self.rare_values = RareValues::default();
        if cells.iter().any(|cell| is_alone(cell.0)) {
            let moments = (&self.moments(table, panel, job)?, &self.bulk.placement);
            self.rare_values = RareValues::new((&cells, self.rows), &self.ruler, moments);
        }
        let (mut used, mut harm) = (self.kept.clone(), 0.0);
        for ((&at, suspect), witness) in places.iter().zip(&suspects).zip(&self.witnesses) {
            self.kept[at] |= !witness.is_copy && self.rare_values.include(suspect.peak);
            used[at] = self.kept[at] || self.is_real_by_itself(suspect, NEAR);
            if !used[at] && self.is_within(suspect, NEAR) {
                harm += witness.weight * suspect.raw.powi(2);
            }
        }
        self.harmless = if harm <= HARMLESS_SHARE * self.rows { NEAR } else { HARMLESS };
        for (&at, suspect) in places.iter().zip(&suspects) {
            used[at] |= self.is_within(suspect, self.harmless);
        }
        Ok(used)
    }

    /// Compares `rows` that have these `measures` with the witnesses, and also returns their products.
    fn examine(
        &self,
        table: &dyn Table,
        rows: &[usize],
        measures: &[Measure],
        job: &Job,
    ) -> Result<(Vec<Suspect>, Array2<f64>)> {
        let placed: (&[usize], &Placement) = (rows, &self.ruler.placement);
        let products = table.products(placed, &self.witness_rows, job)?;
        let (raws, peaks) =
            (table.lengths((rows, &self.bulk.placement), job)?, table.peaks(placed, job)?);
        let (raw_unit, precision) = (self.ruler.raw_unit(), table.precision());
        let suspect = |at: usize| Suspect {
            measure: measures[at],
            raw: raws[at] / raw_unit,
            peak: peaks[at],
            company: self.around(measures[at].length, &products, at, precision).company(),
        };
        Ok((parallel::map(rows.len(), Share::AtLeast(64), suspect).collect(), products))
    }

    fn around<'b>(
        &'b self,
        length: f64,
        products: &'b Array2<f64>,
        at: usize,
        precision: f64,
    ) -> Surroundings<'b> {
        let products = products.row(at).to_slice().expect("a standard layout");
        Surroundings { length, products, witnesses: &self.witnesses, precision }
    }

    /// The largest cells of the witnesses that may be errors of one column.
    fn open_cells(&self, suspects: &[Suspect]) -> Vec<Cell> {
        let is_open =
            |witness: &Witness| !witness.is_kept && !witness.is_copy && witness.length > TRUSTED;
        let open = suspects.iter().zip(&self.witnesses).filter(|(_, witness)| is_open(witness));
        open.map(|(suspect, witness)| (suspect.peak, witness.weight)).collect()
    }

    /// Keeps each witness that kept ones lead to. The result does not depend on their order, since a row
    /// that is kept never counts against another.
    fn follow_tails(
        &mut self,
        suspects: &[Suspect],
        products: &Array2<f64>,
        precision: f64,
        job: &Job,
    ) -> Result<()> {
        let mut open =
            argsort(&Vec::from_iter(self.witnesses.iter().map(|witness| witness.length)));
        open.retain(|&at| !self.witnesses[at].is_kept && !self.witnesses[at].is_copy);
        let kept = self.witnesses.iter().filter(|witness| witness.is_kept);
        let mut reach = kept.map(|witness| witness.length).fold(0.0, f64::max);
        loop {
            job.check()?;
            let before = open.len();
            open.retain(|&at| {
                if !could_lead_to(reach, self.witnesses[at].length) {
                    return true;
                }
                let around = self.around(self.witnesses[at].length, products, at, precision);
                let is_in_tail = around.is_in_tail(&suspects[at].company, self.rows);
                self.witnesses[at].is_kept = is_in_tail;
                reach = if is_in_tail { reach.max(self.witnesses[at].length) } else { reach };
                !is_in_tail
            });
            if open.len() == before {
                return Ok(());
            }
        }
    }

    /// Whether it is one of so many equal rows that they do harm.
    fn is_copy(&self, Suspect { company, raw, .. }: &Suspect) -> bool {
        company.has_copies(self.bulk.usual_copies)
            && *raw > ORDINARY
            && company.equal.rows * raw * raw > HARMLESS_SHARE * self.rows
            && !company.is_majority(self.rows)
    }

    /// Whether it is within this `reach` or in a class, and bears no mark of an error.
    fn is_real_by_itself(&self, suspect: &Suspect, reach: f64) -> bool {
        let Suspect { measure: Measure { length, factor }, peak, company, .. } = *suspect;
        let is_faulty = length > TRUSTED
            && dominates(peak)
            && self.faulty_sides.binary_search(&side_of(peak)).is_ok();
        // Rows that a wrong unit has shrunk are tight like a class. Those that it has stretched are not.
        let is_shrunk = factor.is_some_and(|factor| factor < 1.0);
        let is_population = company.is_population(self.rows) && factor.is_none();
        let is_class = length <= CLASS_REACH && (company.is_class() || is_population);
        let is_marked = is_faulty || is_shrunk || self.is_copy(suspect);
        (length <= reach || is_class) && !is_marked || company.is_majority(self.rows)
    }

    /// Whether it is within this `reach` in the table's own units.
    fn is_within(&self, suspect: &Suspect, reach: f64) -> bool {
        suspect.raw <= reach && suspect.measure.length <= ABSURD && !self.is_copy(suspect)
    }

    /// Whether each of these `rows`, which are not on the panel, is used.
    fn judge(&self, table: &dyn Table, rows: &[usize], job: &Job) -> Result<Vec<bool>> {
        let measures = self.ruler.measure(table, rows, job)?;
        let copies = Vec::from_iter(self.witnesses.iter().filter(|witness| witness.is_copy));
        let reach = if self.faulty_sides.is_empty() { NEAR } else { TRUSTED };
        // Most of these rows need no comparison to show that they are near and bear no mark.
        let is_trusted = |&Measure { length, factor }: &Measure| {
            let may_be_copy =
                copies.iter().any(|witness| (witness.length / length - 1.0).abs() < 0.02);
            length <= ORDINARY || length <= reach && factor.is_none() && !may_be_copy
        };
        let mut used = Vec::from_iter(measures.iter().map(is_trusted));
        let places = indices_where(rows.len(), |at| !used[at] && measures[at].length < FARTHEST);
        if places.is_empty() {
            return Ok(used);
        }
        let (suspects, products) =
            self.examine(table, &pick(rows, &places), &pick(&measures, &places), job)?;
        let is_used = |at: usize| {
            let (suspect, length) = (&suspects[at], suspects[at].measure.length);
            let around = self.around(length, &products, at, table.precision());
            let is_in_tail = || around.is_in_tail(&suspect.company, self.rows);
            self.is_real_by_itself(suspect, NEAR)
                || self.is_within(suspect, self.harmless)
                || !self.is_copy(suspect)
                    && (self.rare_values.include(suspect.peak) || is_in_tail())
        };
        let verdicts = parallel::map(places.len(), Share::AtLeast(64), is_used);
        places.iter().zip(verdicts).for_each(|(&at, is_used)| used[at] = is_used);
        Ok(used)
    }

    /// Whether each row of the `table` that the `panel` was drawn from is used.
    pub fn judge_all(&self, table: &dyn Table, panel: &Panel, job: &Job) -> Result<Vec<bool>> {
        let (mut used, doubtful) = panel.extend(&self.kept);
        for rows in doubtful.chunks(BLOCK) {
            rows.iter()
                .zip(self.judge(table, rows, job)?)
                .for_each(|(&i, is_used)| used[i] = is_used);
        }
        Ok(used)
    }
}
