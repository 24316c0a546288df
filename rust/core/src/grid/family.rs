//! Which supports a grid has, and the walk that lists them.

use crate::{Error, Lists, Result, Stop, ensure};

/// A group of letters on one axis that enter a grid together.
///
/// The trigonometric grid has one factor an axis, holding its nonzero nodes. The Taylor shift
/// points add a factor of cost 2 for the node π. Multi-indices have a factor of cost p for power p.
#[derive(Debug, Clone, Copy)]
pub struct Factor {
    pub axis: u32,
    pub cost: u32,
    pub width: u32,
}

/// All sets of factors on distinct axes that cost at most `order` and lie within one cone.
#[derive(Debug, Clone)]
pub struct Family {
    pub(super) factors: Vec<Factor>,
    order: usize,
    /// The factors of each cone.
    cones: Lists,
}

/// A support with more factors than this has more subsets than any memory holds.
const DEEPEST: usize = 48;

impl Family {
    /// `factors` come by axis, then by cost. `cones` list axes; `None` is one cone of all axes.
    pub fn new(factors: Vec<Factor>, order: usize, cones: Option<&Lists>) -> Result<Self> {
        ensure!(
            factors.is_sorted_by_key(|f| (f.axis, f.cost))
                && factors.iter().all(|f| f.cost > 0 && f.width > 0),
            "factors must be sorted, with positive costs and widths"
        );
        let letters: u64 = factors.iter().map(|f| u64::from(f.width)).sum();
        ensure!(letters < u64::from(u32::MAX), "{letters} nodes are too many");
        let on_axis = |&axis: &u32| {
            factors.partition_point(|f| f.axis < axis) as u32
                ..factors.partition_point(|f| f.axis <= axis) as u32
        };
        let mut cones: Vec<Vec<u32>> = match cones {
            None => vec![(0..factors.len() as u32).collect()],
            Some(cones) => {
                cones.check_sets(u32::MAX as usize, "cones")?;
                cones.iter().map(|cone| cone.iter().flat_map(on_axis).collect()).collect()
            }
        };
        cones.sort_unstable();
        cones.dedup();
        let mut lists = Lists::default();
        cones.iter().try_for_each(|cone| lists.push(cone))?;
        Ok(Self { factors, order, cones: lists })
    }

    /// The number of points, or `None` as soon as it passes `limit`. Stores no support.
    pub fn count(&self, limit: usize, stop: &Stop) -> Result<Option<usize>> {
        let mut total = 0usize;
        let outcome = self.walk(stop, &mut |_, points| {
            total = total.checked_add(points).filter(|&t| t <= limit).ok_or_else(too_large)?;
            Ok(())
        });
        match outcome {
            Ok(()) => Ok(Some(total)),
            Err(Error::TooLarge(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Visits each support with its number of points, in lexicographic order.
    pub(super) fn walk(
        &self,
        stop: &Stop,
        visit: &mut impl FnMut(&[u32], usize) -> Result<()>,
    ) -> Result<()> {
        let holders = self.cones.transposed(self.factors.len())?;
        let seen = vec![false; self.factors.len()];
        let all: Vec<u32> = (0..self.cones.len() as u32).collect();
        visit(&[], 1)?;
        Walk { family: self, holders, seen, support: Vec::new(), stop }
            .extend(&all, self.order, 1, visit)
    }
}

fn too_large() -> Error {
    Error::TooLarge("the grid has too many points".into())
}

struct Walk<'a> {
    family: &'a Family,
    /// The cones that hold each factor.
    holders: Lists,
    seen: Vec<bool>,
    support: Vec<u32>,
    stop: &'a Stop,
}

impl Walk<'_> {
    /// The factors on later axes that share one of `cones` with the current support.
    fn candidates(&mut self, cones: &[u32]) -> Vec<u32> {
        let factors = &self.family.factors;
        let first = self.support.last().map_or(0, |&last| {
            factors.partition_point(|f| f.axis <= factors[last as usize].axis) as u32
        });
        let mut found = Vec::new();
        for &cone in cones {
            let cone = self.family.cones.get(cone as usize);
            for &factor in &cone[cone.partition_point(|&f| f < first)..] {
                if !std::mem::replace(&mut self.seen[factor as usize], true) {
                    found.push(factor);
                }
            }
        }
        found.iter().for_each(|&factor| self.seen[factor as usize] = false);
        found.sort_unstable();
        found
    }

    fn extend(
        &mut self,
        cones: &[u32],
        budget: usize,
        points: usize,
        visit: &mut impl FnMut(&[u32], usize) -> Result<()>,
    ) -> Result<()> {
        self.stop.check()?;
        if self.support.len() > DEEPEST {
            return Err(too_large());
        }
        for index in self.candidates(cones) {
            let factor = self.family.factors[index as usize];
            let Some(left) = budget.checked_sub(factor.cost as usize) else { continue };
            let points = points.checked_mul(factor.width as usize).ok_or_else(too_large)?;
            self.support.push(index);
            visit(&self.support, points)?;
            if left > 0 {
                let mut shared = self.holders.get(index as usize).to_vec();
                shared.retain(|cone| cones.binary_search(cone).is_ok());
                self.extend(&shared, left, points, visit)?;
            }
            self.support.pop();
        }
        Ok(())
    }
}
