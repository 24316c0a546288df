//! Runs the classical statements: variables, loops and subroutines.

use std::rc::Rc;

use super::expressions::Places;
use super::value::{Type, Value};
use super::{Exit, LONGEST_LIST, Machine, Node, Outcome, Scope, Variable, grouped, refuse};

const DEEPEST_CALLS: usize = 32;
const STEPS_A_CALL: usize = 12;
const NO_EFFECTS: &str =
    "a subroutine in an index must not act on qubits or set a global variable; call it beforehand";

impl<'a, 'n> Machine<'a, 'n> {
    pub(super) fn run(&mut self, statements: &'n [Node<'a>]) -> Outcome<'a> {
        for statement in statements {
            if let [kind, Node::Integer(offset), fields @ ..] = statement.items() {
                self.offset = if self.in_library { self.offset } else { *offset as usize };
                self.nested(|own| own.statement(kind.text(), fields, statement.items()))?;
            }
        }
        Ok(())
    }

    fn statement(
        &mut self,
        kind: &'a str,
        fields: &'n [Node<'a>],
        whole: &'n [Node<'a>],
    ) -> Outcome<'a> {
        match (kind, fields) {
            ("apply", _) if self.in_index => refuse!("{NO_EFFECTS}"),
            ("apply", [name, angles, qubits, modifiers]) => {
                self.apply(name.text(), angles, qubits, modifiers)
            }
            ("version", [number]) => match number.text().split('.').next() {
                Some("2" | "3") => Ok(()),
                _ => refuse!("this is OpenQASM {}, but only 2 and 3 are read", number.text()),
            },
            ("include", [name]) => match name.text() {
                "stdgates.inc" | "qelib1.inc" => Ok(()),
                name => {
                    refuse!("only stdgates.inc and qelib1.inc can be included; paste in '{name}'")
                }
            },
            ("pragma", [text]) => match text.text().split_whitespace().collect::<Vec<_>>()[..] {
                ["braket", what, ..]
                    if what.starts_with("noise") || what.starts_with("unitary") =>
                {
                    refuse!("this pragma acts on the qubits, and is not supported; use gates")
                }
                _ => self.spend(text.text().len() / 16),
            },
            ("annotation", _) => Ok(()),
            ("unsupported", [word]) => refuse!("{} is not supported", word.text()),
            ("block", [body]) => self.block(body, Scope::default()),
            ("if", [condition, yes, no]) => {
                let body = if self.holds(condition)? { yes } else { no };
                self.block(body, Scope::default())
            }
            ("while", [condition, body]) => {
                while self.holds(condition)? && self.goes_on(body, Scope::default())? {}
                Ok(())
            }
            ("for", [kind, name, over, body]) => self.each(kind, name.text(), over, body),
            ("break", _) => Err(Exit::Break),
            ("continue", _) => Err(Exit::Continue),
            ("end", _) => Err(Exit::End),
            ("return", [value]) => Err(Exit::Return(self.evaluate(value, self.returns_count)?)),
            ("declare", [role, kind, name, value]) => {
                let kind = self.kind(kind)?;
                let value = match (role.text(), value) {
                    ("input", _) => self.input(name.text(), &kind)?,
                    (_, Node::Nothing) => self.filled(&kind, |_| Ok(Value::unset(&kind)))?,
                    _ => self.typed(value, &kind)?,
                };
                self.declare(
                    name.text(),
                    value,
                    matches!(role.text(), "" | "output").then_some(kind),
                )
            }
            ("assign", [target, symbol, source]) => self.assign(target, symbol.text(), source),
            ("gate" | "def", [name, ..]) => {
                if self.scopes.len() > 1 || self.defined[0].insert(name.text(), whole).is_some() {
                    refuse!("'{}' is defined twice, or inside a block", name.text());
                }
                Ok(())
            }
            ("reset", _) if self.in_index => refuse!("{NO_EFFECTS}"),
            _ => self.on_qubits(kind, fields),
        }
    }

    pub(super) fn declare(
        &mut self,
        name: &'a str,
        value: Value<'a>,
        kind: Option<Type<'a>>,
    ) -> Outcome<'a> {
        if self
            .scopes
            .last_mut()
            .and_then(|scope| scope.insert(name, Variable { value, kind }))
            .is_some()
        {
            refuse!("'{name}' is defined twice");
        }
        Ok(())
    }

    /// A variable of that type, with each entry from `make`.
    fn filled(
        &mut self,
        kind: &Type<'a>,
        mut make: impl FnMut(&mut Self) -> Outcome<'a, Value<'a>>,
    ) -> Outcome<'a, Value<'a>> {
        self.pay_for(kind)?;
        let sizes = kind.sizes.as_deref().unwrap_or(&[]);
        let mut items =
            (0..sizes.iter().product()).map(|_| make(self)).collect::<Outcome<Vec<_>>>()?;
        for &size in sizes.iter().rev() {
            items = items.chunks(size).map(|row| Value::List(Rc::new(row.to_vec()))).collect();
        }
        Ok(items.swap_remove(0))
    }

    fn input(&mut self, name: &'a str, kind: &Type<'a>) -> Outcome<'a, Value<'a>> {
        if !matches!(kind.name, "float" | "angle") || self.scopes.len() > 1 {
            refuse!("the input '{name}' must be a float or an angle, outside any block");
        }
        self.program.inputs.push((name, kind.sizes.as_ref().map(|sizes| sizes.iter().product())));
        self.filled(kind, |own| {
            own.inputs += 1;
            if own.inputs > LONGEST_LIST {
                refuse!("the inputs have more than {} entries", grouped(LONGEST_LIST));
            }
            own.formula("input", &[Value::whole(own.inputs as u64 - 1)])
        })
    }

    fn block(&mut self, body: &'n Node<'a>, variables: Scope<'a>) -> Outcome<'a> {
        self.scopes.push(variables);
        let outcome = self.run(body.items());
        self.scopes.pop();
        outcome
    }

    fn holds(&mut self, condition: &'n Node<'a>) -> Outcome<'a, bool> {
        Ok(self.evaluate(condition, true)?.constant("a condition")? != 0.0)
    }

    /// Runs one turn of a loop.
    fn goes_on(&mut self, body: &'n Node<'a>, variables: Scope<'a>) -> Outcome<'a, bool> {
        self.spend(1)?;
        match self.block(body, variables) {
            Ok(()) | Err(Exit::Continue) => Ok(true),
            Err(Exit::Break) => Ok(false),
            Err(exit) => Err(exit),
        }
    }

    fn each(
        &mut self,
        kind: &'n Node<'a>,
        name: &'a str,
        over: &'n Node<'a>,
        body: &'n Node<'a>,
    ) -> Outcome<'a> {
        let kind = if *kind == Node::Nothing { None } else { Some(self.kind(kind)?) };
        let items: Box<dyn Iterator<Item = Value<'a>>> = match over.items() {
            [Node::Text("range"), Node::Nothing, ..] | [Node::Text("range"), .., Node::Nothing] => {
                refuse!("the range of a loop needs both of its ends")
            }
            [Node::Text("range"), start, step, stop] => {
                let mut end = |node: &'n Node<'a>| match node {
                    Node::Nothing => Ok(1),
                    _ => self.evaluate(node, true)?.integer("a range"),
                };
                let ends = [end(start)?, end(step)?, end(stop)?];
                Box::new(self.inclusive(ends)?.map(Value::whole))
            }
            _ => match self.evaluate(over, kind.as_ref().is_some_and(Type::counts))? {
                Value::List(items) | Value::Bits(items) => {
                    Box::new((0..items.len()).map(move |i| items[i].clone()))
                }
                _ => refuse!("a loop goes over a range, a set or an array"),
            },
        };
        for item in items {
            let value = if let Some(kind) = &kind { self.convert(item, kind)? } else { item };
            if !self
                .goes_on(body, Scope::from_iter([(name, Variable { value, kind: kind.clone() })]))?
            {
                break;
            }
        }
        Ok(())
    }

    fn assign(
        &mut self,
        target: &'n Node<'a>,
        symbol: &'a str,
        source: &'n Node<'a>,
    ) -> Outcome<'a> {
        if *target == Node::Nothing {
            return self.evaluate(source, false).map(drop);
        }
        let (mut name, mut selectors) = (target, Vec::new());
        while let [Node::Text("index"), of, own] = name.items() {
            // In `m[0:1][1]` the second index is one of the slice, and not of the next axis.
            for selector in own.items().iter().filter(|_| !selectors.is_empty()) {
                let is_range = matches!(selector.items(), [Node::Text("range"), ..]);
                if is_range || self.index(selector)?.entries().is_some() {
                    refuse!("a slice cannot take a further index where it is assigned to");
                }
            }
            selectors.splice(..0, own.items());
            name = of;
        }
        let is_local = self.scopes[self.frame..].iter().any(|own| own.contains_key(name.text()));
        if self.in_index && !is_local {
            refuse!("{NO_EFFECTS}");
        }
        let Some(kind) = self.variable(name.text()).and_then(|own| own.kind.clone()) else {
            refuse!(
                "only declared variables can be assigned to, not inputs, constants, aliases or qubits"
            );
        };
        let mut value = self.evaluate(source, kind.counts())?;
        if let Some(symbol) = symbol.strip_suffix('=').filter(|symbol| !symbol.is_empty()) {
            let before = self.evaluate(target, false)?;
            value = self.binary(symbol, [before, value], kind.counts())?;
        }
        let before = self.evaluate(name, false)?;
        let sizes = kind.sizes.as_deref().unwrap_or(&[]);
        let after = self.replaced(before, &selectors, value, &kind, sizes)?;
        self.variable(name.text()).into_iter().for_each(|own| own.value = after.clone());
        Ok(())
    }

    /// `whole` with `value` at the selected places. Its type is `kind`, within arrays of `sizes`.
    fn replaced(
        &mut self,
        mut whole: Value<'a>,
        selectors: &[&'n Node<'a>],
        value: Value<'a>,
        kind: &Type<'a>,
        sizes: &[usize],
    ) -> Outcome<'a, Value<'a>> {
        let Some((selector, rest)) = selectors.split_first() else {
            return self.convert(
                value,
                &Type { sizes: (!sizes.is_empty()).then(|| sizes.to_vec()), ..*kind },
            );
        };
        let kind = &Type { bits: kind.bits.filter(|_| !sizes.is_empty()), sizes: None, ..*kind };
        let (Value::List(items) | Value::Bits(items)) = &mut whole else {
            refuse!("only the entries of arrays and bit registers can be assigned to");
        };
        self.spend(items.len() / 64)?;
        let pairs: Vec<_> = match (self.places(selector, items.len())?, value.entries()) {
            (Places::One(place), _) => vec![(place, value)],
            (Places::Many(places), Some(values)) if places.len() == values.len() => {
                places.into_iter().zip(values.iter().cloned()).collect()
            }
            _ => refuse!("the two sides of the assignment have different sizes"),
        };
        for (place, value) in pairs {
            let inner = sizes.get(1..).unwrap_or(&[]);
            Rc::make_mut(items)[place] =
                self.replaced(items[place].clone(), rest, value, kind, inner)?;
        }
        Ok(whole)
    }

    /// Runs the body of a gate or a subroutine, which sees only its arguments and the globals.
    pub(super) fn enter(&mut self, variables: Scope<'a>, body: &'n Node<'a>) -> Outcome<'a> {
        if self.calls >= DEEPEST_CALLS {
            refuse!("gates and subroutines are nested more than {DEEPEST_CALLS} deep");
        }
        let (frame, offset) = (std::mem::replace(&mut self.frame, self.scopes.len()), self.offset);
        self.calls += 1;
        self.spend(STEPS_A_CALL)?;
        let outcome = self.block(body, variables);
        (self.frame, self.calls) = (frame, self.calls - 1);
        match outcome {
            Err(Exit::Break | Exit::Continue) => refuse!("break or continue stands outside a loop"),
            Ok(()) | Err(Exit::Return(_)) => self.offset = offset,
            _ => {}
        }
        outcome
    }

    pub(super) fn call(
        &mut self,
        name: &'a str,
        arguments: &'n Node<'a>,
        counts: bool,
    ) -> Outcome<'a, Value<'a>> {
        let Some([Node::Text("def"), _, _, formals, result, body]) =
            self.defined[0].get(name).copied()
        else {
            let arguments = self.all(arguments, counts)?;
            return self.function(name, &arguments, counts);
        };
        let (formals, arguments, mut variables) =
            (formals.items(), arguments.items(), Scope::default());
        if formals.len() != arguments.len() {
            refuse!("'{name}' takes {} arguments, not {}", formals.len(), arguments.len());
        }
        for (formal, argument) in formals.iter().map(Node::items).zip(arguments) {
            let (kind, formal) = (self.kind(&formal[0])?, formal[1].text());
            let value = self.typed(argument, &kind)?;
            if kind.name == "qubit"
                && self.wires(std::slice::from_ref(&value))?.len() != kind.bits.unwrap_or(1)
            {
                refuse!("'{name}' takes another number of qubits for '{formal}'");
            }
            // An array is passed by reference, which a copy could not honour.
            let kind = (kind.name != "qubit" && kind.sizes.is_none()).then_some(kind);
            variables.insert(formal, Variable { value, kind });
        }
        let kind = if *result == Node::Nothing { None } else { Some(self.kind(result)?) };
        let outer =
            std::mem::replace(&mut self.returns_count, kind.as_ref().is_some_and(Type::counts));
        let outcome = self.enter(variables, body);
        self.returns_count = outer;
        match (outcome, kind) {
            (Err(Exit::Return(value)), Some(kind)) => self.convert(value, &kind),
            (Ok(()) | Err(Exit::Return(_)), _) => Ok(Value::Unknown),
            (Err(exit), _) => Err(exit),
        }
    }
}
