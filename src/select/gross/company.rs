//! What the other far rows say of one: whether it is in a tail, in a class, or one of many copies.

use super::plan::{ORDINARY, POPULATION, TRUSTED};

/// Rows are similar within this share of the judged row's own distance, and close within the next.
const SIMILAR: f64 = 0.67;
const CLOSE: f64 = 0.3;
/// Within this distance they are copies, as rows in a unit that is a hundred times too large are.
const EQUAL: f64 = 0.02;
/// A class's rows lie within this distance of each other. Ordinary ones lie 1.4 apart.
const CLASS_WIDTH: f64 = 3.0;
/// Some of them lie within this share of their own distance, which scattered rows seldom do.
const CLASSMATE: f64 = 0.55;
/// So much of a row's company is within its class.
const CLASS_SHARE: f64 = 0.8;
/// A class has more than so many rows, and so many equal rows are suspect.
const FEW_ROWS: usize = 3;
/// A population has at least so many rows. It may be wider than a class.
const POPULATION_ROWS: usize = 10;
/// So many kept rows vouch for another.
const WITNESSES: usize = 2;
/// Equal rows stand apart if they are this many times the close ones. At a floor, such as zero, they do not.
const APART: f64 = 10.0;
/// A row's ring has the rows that are between half and twice as far out.
const RING: f64 = 2.0;
/// A tail has thinned out where its ring has under this share of all rows kept.
const THIN: f64 = 0.03;
/// Rows about as far out lie on its side if their mean cosine with it is this.
const ONE_SIDE: f64 = 0.3;

/// Whether a row within this `reach` can be similar to one of this `length`, or lie in its ring.
pub fn could_lead_to(reach: f64, length: f64) -> bool {
    reach >= 0.9 * (1.0 - SIMILAR) * length
}

/// A far row, as the others see it.
#[derive(Clone, Copy)]
pub struct Witness {
    pub length: f64,
    /// How many of the table's rows it stands for.
    pub weight: f64,
    pub is_kept: bool,
    pub is_copy: bool,
    /// These two are as its [`Company`] says.
    pub is_lone: bool,
    pub is_scattered: bool,
}

/// A row of some length, with its products with the witnesses.
#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
    pub length: f64,
    pub products: &'a [f64],
    pub witnesses: &'a [Witness],
    /// The relative round-off of the products.
    pub precision: f64,
}

/// A count of witnesses, and of the rows that they stand for.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub count: usize,
    pub rows: f64,
}

impl Tally {
    #[inline(always)]
    fn add_if(&mut self, holds: bool, witness: &Witness) {
        self.count += usize::from(holds);
        self.rows += if holds { witness.weight } else { 0.0 };
    }
}

/// The witnesses within each of the distances above. The equal ones count as nothing else.
#[derive(Clone, Copy, Default)]
pub struct Company {
    pub equal: Tally,
    pub similar: Tally,
    close: Tally,
    in_class: Tally,
    classmates: Tally,
    /// Whether the rows about as far out lie in all directions.
    pub is_scattered: bool,
}

impl Company {
    /// Whether hardly any row is similar to it.
    pub fn is_lone(&self) -> bool {
        self.similar.count < WITNESSES
    }

    /// Whether it is one of many equal rows that stand apart from all others.
    pub fn has_copies(&self, usual_copies: f64) -> bool {
        self.equal.count >= FEW_ROWS
            && self.equal.rows > 2.0 * usual_copies
            && self.equal.rows > APART * self.close.rows
    }

    /// Whether it equals half of so many `rows`, and is thus no error wherever it lies.
    pub fn is_majority(&self, rows: f64) -> bool {
        2.0 * self.equal.rows >= rows
    }

    /// Whether its company is about as tight as the bulk is. Among scattered rows, some company is
    /// there by chance.
    pub fn is_class(&self) -> bool {
        let tight = if self.is_scattered { self.classmates } else { self.in_class };
        self.classmates.count >= FEW_ROWS && tight.rows >= CLASS_SHARE * self.similar.rows
    }

    /// Whether its company is a large part of so many `rows`.
    pub fn is_population(&self, rows: f64) -> bool {
        !self.is_scattered
            && self.similar.rows >= POPULATION * rows
            && self.similar.count >= POPULATION_ROWS
    }
}

impl Surroundings<'_> {
    /// Each witness with its squared distance from the row.
    #[inline(always)]
    fn pairs(&self) -> impl Iterator<Item = (&Witness, f64)> {
        let square = self.length * self.length;
        let distance =
            move |other: &Witness, product| square + other.length.powi(2) - 2.0 * product;
        self.witnesses
            .iter()
            .zip(self.products)
            .map(move |(witness, &by)| (witness, distance(witness, by)))
    }

    /// The squared distances up to which a row is equal, and similar.
    fn limits(&self) -> (f64, f64) {
        let square = self.length * self.length;
        (EQUAL * EQUAL + 100.0 * self.precision * square, SIMILAR * SIMILAR * square)
    }

    #[inline(always)]
    fn has_in_ring(&self, witness: &Witness) -> bool {
        // Ordinary rows are no witnesses, so a ring that they cut short is as short on its far side.
        let outward = RING.min(self.length / ORDINARY);
        (RING * witness.length > self.length) & (witness.length < outward * self.length)
    }

    pub fn company(&self) -> Company {
        let ((equal, similar), mut found) = (self.limits(), Company::default());
        let [close, classmate] = [CLOSE, CLASSMATE].map(|share| (share * self.length).powi(2));
        for (witness, square) in self.pairs().filter(|&(_, square)| square <= similar) {
            let (differs, is_in_class) = (square > equal, square <= CLASS_WIDTH * CLASS_WIDTH);
            found.equal.add_if(!differs, witness);
            found.similar.add_if(differs, witness);
            found.close.add_if(differs & (square <= close), witness);
            found.in_class.add_if(differs & is_in_class, witness);
            found.classmates.add_if(differs & is_in_class & (square <= classmate), witness);
        }
        Company { is_scattered: self.length > TRUSTED && self.is_scattered(), ..found }
    }

    fn is_scattered(&self) -> bool {
        let (equal, mut surplus) = (self.limits().0, 0.0);
        for ((witness, square), product) in self.pairs().zip(self.products) {
            let is_as_far = 1.3 * witness.length > self.length && self.has_in_ring(witness);
            if is_as_far && square > equal {
                surplus += witness.weight * (product / (self.length * witness.length) - ONE_SIDE);
            }
        }
        surplus < 0.0
    }

    /// Whether kept rows lead to this one, and are not outnumbered by the
    /// rows that they would let in. A real tail thins out, whereas errors pile up.
    pub fn is_in_tail(&self, company: &Company, rows: f64) -> bool {
        let (equal, limit) = self.limits();
        // Each has the rows that are not kept, and then the kept ones.
        let [mut similar, mut lone, mut ring] = [[Tally::default(); 2]; 3];
        for (witness, square) in
            self.pairs().filter(|(witness, square)| *square > equal && !witness.is_copy)
        {
            let (side, is_in_ring) = (usize::from(witness.is_kept), self.has_in_ring(witness));
            similar[side].add_if(square <= limit, witness);
            lone[side].add_if(is_in_ring & witness.is_lone, witness);
            ring[side].add_if(is_in_ring & (witness.is_kept | witness.is_scattered), witness);
        }
        let outweigh = |[others, kept]: [Tally; 2], factor: f64| {
            kept.count >= WITNESSES && kept.rows >= factor * others.rows
        };
        // Near the bulk, a tail may thicken for a while. Once it has thinned out, it must go on so.
        let factor = if ring[1].rows < THIN * rows { 1.5 } else { 0.5 };
        // Among many columns few rows are similar, and only their distances can be compared.
        let is_led_to = outweigh(similar, factor)
            || company.similar.count < 2 * WITNESSES && outweigh(lone, 2.0);
        is_led_to && (!company.is_scattered || ring[1].rows >= ring[0].rows)
    }
}
