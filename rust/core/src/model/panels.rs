//! A sparse polynomial laid out like the operand of a matrix product.
//!
//! Variables are *slots*, and slot 0 holds the constant 1. A term is prefix · row · column, where
//! the row and column are its last two slots. Terms with one prefix form a bilinear form, which is
//! cut into panels of one or [`TALL`] rows.

use std::ops::Range;

use crate::error::{filled, reserve};
use crate::{Lists, Result, Stop};

pub(super) const TALL: usize = 4;
/// Wide tall panels are cut every so many slots, so that their columns stay in the L1 cache.
const COLUMN_BLOCK: u32 = 64;
/// Coefficients in a segment, which stays in the L2 cache while several tiles use it.
pub(super) const SEGMENT: usize = 1 << 14;

#[derive(Debug, Clone, Copy)]
struct Header {
    rows: [u32; TALL],
    width: u32,
    prefix: u16,
    height: u8,
    is_block: bool,
}

/// Σ over rows r and columns c of Π x[prefix] · x[r] · coefficient(c, r) · x[c].
pub(super) struct Panel<'a> {
    pub prefix: &'a [u32],
    pub rows: &'a [u32],
    pub columns: &'a [u32],
    /// Column-major.
    pub coefficients: &'a [f64],
    /// Whether it is tall, and has a whole block of columns.
    pub is_block: bool,
}

#[derive(Debug, Default)]
pub(super) struct Segment {
    headers: Vec<Header>,
    slots: Vec<u32>,
    pub coefficients: Vec<f64>,
    /// How many of its panels have a whole block of columns. They all have the same.
    pub num_blocks: usize,
    pub block: Range<usize>,
}

/// Reads a segment's panels in order.
pub(super) struct Reader<'a>(std::slice::Iter<'a, Header>, &'a [u32], &'a [f64]);

impl<'a> Iterator for Reader<'a> {
    type Item = Panel<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Panel<'a>> {
        let header = self.0.next()?;
        let (width, height) = (header.width as usize, header.height as usize);
        let (prefix, rest) = self.1.split_at(header.prefix as usize);
        let (columns, coefficients);
        (columns, self.1) = rest.split_at(width);
        (coefficients, self.2) = self.2.split_at(width * height);
        let (rows, is_block) = (&header.rows[..height], header.is_block);
        Some(Panel { prefix, rows, columns, coefficients, is_block })
    }
}

impl Segment {
    #[inline(always)]
    pub fn panels(&self) -> Reader<'_> {
        Reader(self.headers.iter(), &self.slots, &self.coefficients)
    }
}

#[derive(Debug)]
pub(super) struct Panels {
    pub segments: Vec<Segment>,
    pub num_terms: usize,
}

/// The entries (column, coefficient) of one row.
type Row = (u32, Vec<(u32, f64)>);

impl Panels {
    /// Equal words are added. The layout depends on the terms alone, not on their order.
    pub fn new(words: &Lists, coefficients: &[f64], slot_of: &[u32], stop: &Stop) -> Result<Self> {
        let slots = slot_of.iter().max().map_or(1, |&last| last as usize + 1);
        let degree = words.iter().map(<[u32]>::len).max().unwrap_or(0);
        let from_end = |word: &[u32], back: usize| {
            word.len().checked_sub(back + 1).map_or(0, |at| slot_of[word[at] as usize])
        };
        let mut order = filled(0u32, words.len())?;
        order.iter_mut().zip(0..).for_each(|(entry, term)| *entry = term);
        let key = |term: u32, back: usize| from_end(words.get(term as usize), back);
        sort_by_digits(&mut order, degree, slots, &key, stop)?;

        let head = |term: u32, dropped: usize| {
            let word = words.get(term as usize);
            &word[..word.len().saturating_sub(dropped)]
        };
        let same = |a: u32, b: u32, dropped| head(a, dropped).iter().eq(head(b, dropped));
        let mut builder = Builder::default();
        builder.open.resize_with(slots / COLUMN_BLOCK as usize + 1, Segment::default);
        let (mut rows, mut by_row): ([Row; TALL], Vec<&[u32]>) = Default::default();
        for form in order.chunk_by(|&a, &b| same(a, b, 2)) {
            builder.prefix.clear();
            builder.prefix.extend(head(form[0], 2).iter().map(|&letter| slot_of[letter as usize]));
            // Rows that end in the same column tend to share the others, as those of one qubit do.
            by_row.clear();
            by_row.extend(form.chunk_by(|&a, &b| same(a, b, 1)));
            by_row.sort_by_key(|terms| (key(terms[0], 1) != 0, key(terms[terms.len() - 1], 0)));
            let mut height = 0;
            for &terms in &by_row {
                stop.check()?;
                let (slot, entries) = &mut rows[height];
                *slot = key(terms[0], 1);
                entries.clear();
                for &term in terms {
                    let column = key(term, 0);
                    match entries.last_mut() {
                        Some((last, sum)) if *last == column => *sum += coefficients[term as usize],
                        _ => entries.push((column, coefficients[term as usize])),
                    }
                }
                entries.retain(|&(_, coefficient)| coefficient != 0.0);
                if entries.is_empty() {
                    continue;
                }
                // A row with other columns than the last would leave a panel mostly empty.
                if height > 0 && !overlap(&rows[height - 1], &rows[height]) {
                    builder.add(&rows[..height])?;
                    rows.swap(0, std::mem::take(&mut height));
                }
                height += 1;
                // Row 0 goes alone, so that the two letters of an axis share a panel.
                if height == TALL || rows[0].0 == 0 {
                    builder.add(&rows[..std::mem::take(&mut height)])?;
                }
            }
            builder.add(&rows[..height])?;
        }
        builder.flush();
        Ok(Self { segments: builder.segments, num_terms: builder.num_terms })
    }

    /// Every term, as increasing slots without the constant one.
    pub fn terms(&self, stop: &Stop) -> Result<(Lists, Vec<f64>)> {
        let (mut words, mut coefficients, mut word) = (Lists::default(), Vec::new(), Vec::new());
        reserve(&mut coefficients, self.num_terms)?;
        for panel in self.segments.iter().flat_map(Segment::panels) {
            stop.check()?;
            let by_column = panel.coefficients.chunks_exact(panel.rows.len());
            for (column, entries) in panel.columns.iter().zip(by_column) {
                for (row, &coefficient) in panel.rows.iter().zip(entries).filter(|e| *e.1 != 0.0) {
                    word.clear();
                    word.extend(
                        panel.prefix.iter().chain([row, column]).filter(|&&slot| slot != 0),
                    );
                    words.push(&word)?;
                    coefficients.push(coefficient);
                }
            }
        }
        Ok((words, coefficients))
    }
}

/// Whether two rows have a column in common.
fn overlap((_, a): &Row, (_, b): &Row) -> bool {
    a.iter().rev().any(|(column, _)| b.binary_search_by_key(column, |entry| entry.0).is_ok())
}

/// Sorts stably by `digit(term, digits − 1)`, then by each lower digit, with digits below `base`.
///
/// The highest digit goes first, so that all later passes stay within a run that fits the cache.
fn sort_by_digits(
    terms: &mut [u32],
    digits: usize,
    base: usize,
    digit: &impl Fn(u32, usize) -> u32,
    stop: &Stop,
) -> Result<()> {
    let Some(top) = digits.checked_sub(1).filter(|_| terms.len() > 1) else { return Ok(()) };
    stop.check()?;
    let mut keyed = Vec::new();
    reserve(&mut keyed, terms.len())?;
    keyed.extend(terms.iter().map(|&term| (digit(term, top), term)));
    if keyed.is_sorted_by_key(|entry| entry.0) {
        // Grids list their points nearly in order.
    } else if terms.len() < base {
        keyed.sort_by_key(|entry| entry.0);
    } else {
        let (mut next, mut sorted) = (vec![0usize; base + 1], filled((0, 0), keyed.len())?);
        keyed.iter().for_each(|entry| next[entry.0 as usize + 1] += 1);
        (1..base).for_each(|key| next[key] += next[key - 1]);
        for entry in keyed {
            sorted[next[entry.0 as usize]] = entry;
            next[entry.0 as usize] += 1;
        }
        keyed = sorted;
    }
    terms.iter_mut().zip(&keyed).for_each(|(term, entry)| *term = entry.1);
    let mut rest = terms;
    for run in keyed.chunk_by(|a, b| a.0 == b.0) {
        let own;
        (own, rest) = rest.split_at_mut(run.len());
        sort_by_digits(own, top, base, digit, stop)?;
    }
    Ok(())
}

#[derive(Default)]
struct Builder {
    segments: Vec<Segment>,
    /// The unfinished segment of each block of columns.
    open: Vec<Segment>,
    num_terms: usize,
    prefix: Vec<u32>,
    columns: Vec<u32>,
    coefficients: Vec<f64>,
}

impl Builder {
    /// Ends all open segments together, so that consecutive segments share their rows.
    fn flush(&mut self) {
        let used = self.open.iter_mut().filter(|segment| !segment.headers.is_empty());
        self.segments.extend(used.map(std::mem::take));
    }

    /// Adds up to [`TALL`] rows: as one tall panel if it is two fifths full, or else one by one.
    fn add(&mut self, rows: &[Row]) -> Result<()> {
        let entries: usize = rows.iter().map(|row| row.1.len()).sum();
        self.num_terms += entries;
        self.columns.clear();
        self.coefficients.clear();
        let (mut slots, mut left) = ([0; TALL], [&[][..]; TALL]);
        for (r, row) in rows.iter().enumerate() {
            (slots[r], left[r]) = (row.0, &row.1[..]);
        }
        while let Some(column) = left.iter().filter_map(|row| row.first()).map(|e| e.0).min() {
            self.columns.push(column);
            for row in &mut left {
                let present = row.first().is_some_and(|entry| entry.0 == column);
                self.coefficients.push(if present { row[0].1 } else { 0.0 });
                *row = &row[usize::from(present)..];
            }
        }
        if 5 * entries >= 2 * self.coefficients.len() {
            let mut start = 0;
            while let Some(&first) = self.columns.get(start) {
                let end =
                    self.columns.partition_point(|c| c / COLUMN_BLOCK <= first / COLUMN_BLOCK);
                let end = if self.columns.len() > COLUMN_BLOCK as usize {
                    end
                } else {
                    self.columns.len()
                };
                self.push(slots, TALL, start..end)?;
                start = end;
            }
            return Ok(());
        }
        for (slot, entries) in rows {
            self.columns.clear();
            self.coefficients.clear();
            self.columns.extend(entries.iter().map(|entry| entry.0));
            self.coefficients.extend(entries.iter().map(|entry| entry.1));
            self.push([*slot; TALL], 1, 0..entries.len())?;
        }
        Ok(())
    }

    fn push(&mut self, rows: [u32; TALL], height: usize, span: Range<usize>) -> Result<()> {
        let block = (self.columns[span.end - 1] / COLUMN_BLOCK) as usize;
        if self.open[block].coefficients.len() >= SEGMENT {
            self.flush();
        }
        let segment = &mut self.open[block];
        reserve(&mut segment.coefficients, span.len() * height)?;
        let (width, prefix) = (span.len() as u32, self.prefix.len() as u16);
        let first = self.columns[span.start];
        let is_block =
            height == TALL && width == COLUMN_BLOCK && first == block as u32 * COLUMN_BLOCK;
        if is_block {
            segment.num_blocks += 1;
            segment.block = first as usize..(first + width) as usize;
        }
        segment.headers.push(Header { rows, width, prefix, height: height as u8, is_block });
        segment.coefficients.extend(&self.coefficients[span.start * height..span.end * height]);
        segment.slots.extend(self.prefix.iter().chain(&self.columns[span]));
        Ok(())
    }
}
