//! Evaluates expressions, among the variables in scope.

use std::f64::consts::{E, PI, TAU};
use std::rc::Rc;

use super::value::{Type, Value};
use super::{LONGEST_LIST, Machine, Node, Outcome, Variable, grouped, refuse};

/// What one index picks.
pub(super) enum Places {
    One(usize),
    Many(Vec<usize>),
}

/// A negative index counts from the end.
fn place<'a>(index: &Value<'a>, length: usize) -> Outcome<'a, usize> {
    let (index, size) = (index.integer("an index")?, length as i128);
    if !(-size..size).contains(&index) {
        refuse!("the index {index} is out of range for a size of {length}");
    }
    Ok(index.rem_euclid(size) as usize)
}

impl<'a, 'n> Machine<'a, 'n> {
    pub(super) fn variable(&mut self, name: &str) -> Option<&mut Variable<'a>> {
        let (outer, inner) = self.scopes.split_at_mut(self.frame);
        inner.iter_mut().rev().chain(outer.first_mut()).find_map(|scope| scope.get_mut(name))
    }

    /// `counts` says that an integer is wanted.
    pub(super) fn evaluate(&mut self, node: &'n Node<'a>, counts: bool) -> Outcome<'a, Value<'a>> {
        Ok(match *node {
            Node::Text(name) => match (self.variable(name), name) {
                (Some(variable), _) => variable.value.clone(),
                (_, "pi" | "π") => Value::Real(PI),
                (_, "tau" | "τ") => Value::Real(TAU),
                (_, "euler" | "ℇ") => Value::Real(E),
                (_, "true" | "false") => Value::whole(name == "true"),
                _ => refuse!("'{name}' is not defined"),
            },
            // OpenQASM 2 has only real numbers, outside its indices.
            Node::Integer(value) if self.is_version_2 && !counts => Value::Real(value as f64),
            Node::Integer(value) => Value::whole(value),
            Node::Real(value) => Value::Real(value),
            Node::Nothing => Value::Unknown,
            Node::List(..) => self.nested(|own| own.compound(node.items(), counts))?,
        })
    }

    pub(super) fn all(&mut self, nodes: &'n Node<'a>, counts: bool) -> Outcome<'a, Vec<Value<'a>>> {
        nodes.items().iter().map(|node| self.evaluate(node, counts)).collect()
    }

    fn compound(&mut self, node: &'n [Node<'a>], counts: bool) -> Outcome<'a, Value<'a>> {
        match (node[0].text(), &node[1..]) {
            ("index", [of, selectors]) => {
                let of = self.evaluate(of, false)?;
                self.select(&of, selectors.items())
            }
            ("binary", [symbol, a, b]) => {
                let (symbol, a) = (symbol.text(), self.evaluate(a, counts)?);
                if let ("&&" | "||", Value::Integer(a, _)) = (symbol, &a)
                    && (*a != 0) == (symbol == "||")
                {
                    return Ok(Value::whole(*a != 0));
                }
                let b = self.evaluate(b, counts)?;
                self.binary(symbol, [a, b], counts)
            }
            ("unary", [symbol, operand]) => {
                let operand = self.evaluate(operand, counts)?;
                self.unary(symbol.text(), operand)
            }
            ("physical", &[Node::Integer(number)]) => self.physical(number as usize),
            ("call", [name, arguments]) => self.call(name.text(), arguments, counts),
            ("cast", [kind, operand]) => {
                let kind = self.kind(kind)?;
                self.typed(operand, &kind)
            }
            ("set", [items]) => Ok(Value::List(Rc::new(self.all(items, counts)?))),
            ("bits", [digits]) => {
                self.spend(digits.text().len() / 16)?;
                let digits = digits.text().bytes().rev().filter(|&digit| digit != b'_');
                Ok(Value::Bits(Rc::new(digits.map(|digit| Value::whole(digit - b'0')).collect())))
            }
            ("measure", [operand]) => self.measure(operand),
            ("unit", [number, unit]) if unit.text() != "im" => {
                let length = self.evaluate(number, true)?.constant("a duration")?;
                let unit = if unit.text().is_ascii() { unit.text() } else { "us" };
                Ok(Value::Duration(length, matches!(number, Node::Integer(_)), unit))
            }
            ("unit", _) => refuse!("complex numbers are not supported"),
            _ => refuse!("a range cannot stand here"),
        }
    }

    pub(super) fn size(&mut self, node: &'n Node<'a>, most: usize) -> Outcome<'a, Option<usize>> {
        if *node == Node::Nothing {
            return Ok(None);
        }
        let size = self.evaluate(node, true)?.integer("a size")?;
        if !(1..=most as i128).contains(&size) {
            refuse!("a size must be from 1 to {}, not {size}", grouped(most));
        }
        Ok(Some(size as usize))
    }

    pub(super) fn kind(&mut self, node: &'n Node<'a>) -> Outcome<'a, Type<'a>> {
        let [name, first, rest @ ..] = node.items() else { refuse!("this needs a type") };
        let Some(sizes) = rest.first() else {
            return Ok(Type {
                name: name.text(),
                bits: self.size(first, LONGEST_LIST)?,
                sizes: None,
            });
        };
        let sizes =
            sizes.items().iter().map(|size| Ok(self.size(size, LONGEST_LIST)?.unwrap_or(1)));
        let sizes: Vec<_> = sizes.collect::<Outcome<_>>()?;
        let count = sizes.iter().fold(1, |count, size| size.saturating_mul(count));
        if count > LONGEST_LIST || sizes.len() > 32 {
            refuse!("an array has more than {} entries, or 32 axes", grouped(LONGEST_LIST));
        }
        Ok(Type { sizes: Some(sizes), ..self.kind(first)? })
    }

    pub(super) fn typed(&mut self, node: &'n Node<'a>, kind: &Type<'a>) -> Outcome<'a, Value<'a>> {
        let value = self.evaluate(node, kind.counts())?;
        self.convert(value, kind)
    }

    pub(super) fn pay_for(&mut self, kind: &Type<'a>) -> Outcome<'a> {
        let entries: usize = kind.sizes.iter().flatten().product();
        self.spend(entries * kind.bits.filter(|_| kind.name == "bit").unwrap_or(1))
    }

    pub(super) fn convert(&mut self, value: Value<'a>, kind: &Type<'a>) -> Outcome<'a, Value<'a>> {
        self.pay_for(kind)?;
        match kind.sizes.as_deref() {
            Some([]) => Ok(value),
            sizes => value.converted(kind, sizes.unwrap_or(&[])),
        }
    }

    /// The numbers from `start` to `stop`, both included.
    pub(super) fn inclusive(
        &mut self,
        [start, step, stop]: [i128; 3],
    ) -> Outcome<'a, impl Iterator<Item = i128> + use<>> {
        if step == 0 {
            refuse!("the step of a range must not be 0");
        }
        let distance = stop.saturating_sub(start).saturating_mul(step.signum());
        let count =
            if distance < 0 { 0 } else { (distance / step.saturating_abs()).saturating_add(1) };
        self.spend(usize::try_from(count).unwrap_or(usize::MAX))?;
        Ok((0..count).map(move |index| start + index * step))
    }

    pub(super) fn index(&mut self, node: &'n Node<'a>) -> Outcome<'a, Value<'a>> {
        let before = std::mem::replace(&mut self.in_index, true);
        let value = self.evaluate(node, true);
        self.in_index = before;
        value
    }

    pub(super) fn places(&mut self, selector: &'n Node<'a>, length: usize) -> Outcome<'a, Places> {
        let [Node::Text("range"), start, step, stop] = selector.items() else {
            let index = self.index(selector)?;
            let Value::List(items) = &index else { return Ok(Places::One(place(&index, length)?)) };
            self.spend(items.len())?;
            return items
                .iter()
                .map(|item| place(item, length))
                .collect::<Outcome<_>>()
                .map(Places::Many);
        };
        let mut end = |node: &'n Node<'a>, default: i32| match node {
            Node::Nothing => Ok(Value::whole(default)),
            _ => self.index(node),
        };
        let step = end(step, 1)?.integer("a step")?;
        let start = place(&end(start, -i32::from(step < 0))?, length)?;
        let stop = place(&end(stop, -i32::from(step > 0))?, length)?;
        let places: Vec<_> =
            self.inclusive([start as i128, step, stop as i128])?.map(|i| i as usize).collect();
        if places.is_empty() {
            refuse!("a range selects nothing; both of its ends belong to it");
        }
        Ok(Places::Many(places))
    }

    fn select(&mut self, of: &Value<'a>, selectors: &'n [Node<'a>]) -> Outcome<'a, Value<'a>> {
        let Some((selector, rest)) = selectors.split_first() else { return Ok(of.clone()) };
        if let &Value::Integer(value, width) = of {
            let bits = width.bits.unwrap_or(64);
            self.spend(bits / 16)?;
            let is_plain = match selector.items() {
                [Node::Text("range"), ..] => false,
                _ => matches!(self.index(selector)?, Value::Integer(0.., _)),
            };
            if width.bits.is_none() && !is_plain {
                refuse!("a slice or a negative index needs an integer with a declared width");
            }
            return self.select(&Value::bits_of(value, bits), selectors);
        }
        let Some(items) = of.entries() else {
            refuse!("only registers, arrays and known integers have an index");
        };
        match self.places(selector, items.len())? {
            Places::One(place) => self.nested(|own| own.select(&items[place], rest)),
            Places::Many(places) => {
                let picked = places.iter().map(|&place| self.select(&items[place], rest));
                let picked = Rc::new(picked.collect::<Outcome<_>>()?);
                Ok(if matches!(of, Value::Bits(_)) {
                    Value::Bits(picked)
                } else {
                    Value::List(picked)
                })
            }
        }
    }
}
