//! OpenQASM's classical values, and their conversion to a declared type.

use std::f64::consts::TAU;
use std::rc::Rc;

use super::{Node, Outcome, refuse};

/// The type of an integer.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Width {
    pub bits: Option<usize>,
    pub is_unsigned: bool,
}

pub(super) const PLAIN: Width = Width { bits: None, is_unsigned: false };

impl Width {
    pub fn is_narrow(self) -> bool {
        self.bits.is_some_and(|bits| bits < 32)
    }

    /// The value modulo the range of this type. Without a declared width, that is 64 bits.
    pub fn wrap(self, value: i128) -> i128 {
        let unused = 128 - self.bits.unwrap_or(64).min(127);
        match self.is_unsigned {
            true => (value.cast_unsigned() << unused >> unused).cast_signed(),
            false => value << unused >> unused,
        }
    }
}

#[derive(Debug, Clone)]
pub(super) enum Value<'a> {
    Integer(i128, Width),
    Real(f64),
    /// In [0, 2π), with its declared bits.
    Angle(f64, Option<usize>),
    /// The index of a formula in the inputs, and the number of its operations.
    Formula(usize, usize),
    /// The length, whether that is an integer, and the unit.
    Duration(f64, bool, &'a str),
    Wire(usize),
    /// A register of bits, the lowest first.
    Bits(Rc<Vec<Value<'a>>>),
    List(Rc<Vec<Value<'a>>>),
    /// The result of a measurement, or a variable that was never set.
    Unknown,
}

/// A declared type, with its sizes worked out.
#[derive(Debug, Clone)]
pub(super) struct Type<'a> {
    pub name: &'a str,
    pub bits: Option<usize>,
    /// Those of an array. A subroutine's argument may leave them open, and then has none.
    pub sizes: Option<Vec<usize>>,
}

impl Type<'_> {
    /// Whether an integer is wanted, so that a division may drop its rest.
    pub fn counts(&self) -> bool {
        matches!(self.name, "int" | "uint" | "bool" | "bit")
    }
}

/// The nearest angle of so many bits. More than 52 are finer than a double.
pub(super) fn angle<'a>(value: f64, bits: Option<usize>) -> Value<'a> {
    let step = bits.filter(|&bits| bits <= 52).map(|bits| TAU / (1u64 << bits) as f64);
    let value = step.map_or(value, |step| (value / step).round_ties_even() * step);
    Value::Angle(value.rem_euclid(TAU) % TAU, bits)
}

impl<'a> Value<'a> {
    pub fn whole(value: impl Into<i128>) -> Self {
        Self::Integer(value.into(), PLAIN)
    }

    /// The lowest bits of an integer.
    pub fn bits_of(value: i128, count: usize) -> Self {
        Self::Bits(Rc::new((0..count).map(|bit| Self::whole(value >> bit.min(127) & 1)).collect()))
    }

    pub fn entries(&self) -> Option<&[Self]> {
        if let Self::Bits(items) | Self::List(items) = self { Some(items) } else { None }
    }

    /// A number or a formula. A register of bits counts as an unsigned integer.
    pub fn real(&self, what: &str) -> Outcome<'a, Self> {
        match self {
            Self::Real(value) if !value.is_finite() => refuse!("{what} is too large, or undefined"),
            Self::Integer(..0, width) if width.is_unsigned => {
                refuse!("{what} is a uint below 0, whose value depends on the machine; use an int")
            }
            Self::Integer(..) | Self::Real(_) | Self::Angle(..) | Self::Formula(..) => {
                Ok(self.clone())
            }
            Self::Unknown => refuse!(
                "{what} depends on a measurement, an alias of bits or a variable with no value, \
                 and such control flow leaves the unitary model"
            ),
            Self::Bits(bits) if bits.len() < 128 => {
                let add = |sum: i128, bit: &Self| Ok(2 * sum + bit.integer(what)?);
                let width = Width { bits: Some(bits.len()), is_unsigned: true };
                Ok(Self::Integer(bits.iter().rev().try_fold(0, add)?, width))
            }
            _ => refuse!("{what} must be a real number"),
        }
    }

    pub fn constant(&self, what: &str) -> Outcome<'a, f64> {
        match self.real(what)? {
            Self::Integer(value, _) => Ok(value as f64),
            Self::Real(value) | Self::Angle(value, _) => Ok(value),
            _ => refuse!("{what} must not depend on an input"),
        }
    }

    pub fn integer(&self, what: &str) -> Outcome<'a, i128> {
        match self.real(what)? {
            Self::Integer(value, _) => Ok(value),
            _ => refuse!("{what} must be an integer, not {}", self.constant(what)?),
        }
    }

    pub fn operand(&self, what: &str) -> Outcome<'a, Node<'a>> {
        Ok(match self.real(what)? {
            Self::Formula(index, _) => vec![index.into()].into(),
            Self::Integer(value, _) if value.unsigned_abs() < 1 << 63 => {
                Node::Integer(value as i64)
            }
            _ => Node::Real(self.constant(what)?),
        })
    }

    pub fn unset(kind: &Type) -> Self {
        match (kind.name, kind.bits) {
            ("bit", Some(bits)) => Self::Bits(Rc::new(vec![Self::Unknown; bits])),
            _ => Self::Unknown,
        }
    }

    /// As a variable of that type holds it, within arrays of these `sizes`.
    pub fn converted(self, kind: &Type<'a>, sizes: &[usize]) -> Outcome<'a, Self> {
        if let Some((&size, inner)) = sizes.split_first() {
            let Some(items) = self.entries().filter(|items| items.len() == size) else {
                refuse!("an array's value does not have the declared sizes");
            };
            let items = items.iter().map(|item| item.clone().converted(kind, inner));
            return Ok(Self::List(Rc::new(items.collect::<Outcome<_>>()?)));
        }
        let (what, bits) = (&format!("a value of type {}", kind.name), kind.bits);
        let is_measured =
            matches!(&self, Self::Bits(own) if own.iter().any(|bit| matches!(bit, Self::Unknown)));
        Ok(match (kind.name, self) {
            ("complex", _) => refuse!("complex numbers are not supported"),
            ("qubit" | "duration" | "stretch", value) => value,
            (_, Self::Unknown) => Self::unset(kind),
            ("bit", Self::Bits(own) | Self::List(own)) if own.len() == bits.unwrap_or(1) => {
                let single = Type { bits: None, ..kind.clone() };
                let mut own = own.iter().map(|bit| bit.clone().converted(&single, &[]));
                match bits {
                    Some(_) => Self::Bits(Rc::new(own.collect::<Outcome<_>>()?)),
                    None => own.next().unwrap_or(Ok(Self::Unknown))?,
                }
            }
            ("bit", Self::Integer(value, width))
                if value >> bits.unwrap_or(1).min(127) == 0
                    || bits.is_some() && width.bits == bits =>
            {
                bits.map_or(Self::whole(value), |bits| Self::bits_of(value, bits))
            }
            // Measurements are often stored in a register of another size, which nothing reads.
            ("bit", _) => Self::unset(kind),
            _ if is_measured => Self::Unknown,
            ("float", _) if bits.is_some_and(|bits| bits < 32) => {
                refuse!("floats of fewer than 32 bits are not supported")
            }
            ("float" | "angle", formula @ Self::Formula(..)) => formula,
            ("float", value) => Self::Real(value.constant(what)?),
            ("angle", Self::Bits(_)) | ("int" | "uint", Self::Angle(..)) => {
                refuse!("casts between angles and bits or integers are not supported")
            }
            ("angle", value) => angle(value.constant(what)?, bits),
            ("bool", value) => Self::whole(value.constant(what)? != 0.0),
            (name, value) => {
                let width = Width { bits, is_unsigned: name == "uint" };
                let whole = match value.real(what)? {
                    Self::Integer(whole, _) => whole,
                    _ => value.constant(what)? as i128,
                };
                if matches!(value, Self::Real(_)) && width.wrap(whole) != whole {
                    refuse!("{} does not fit the type {name}", value.constant(what)?);
                }
                Self::Integer(width.wrap(whole), width)
            }
        })
    }
}
