//! The syntax of OpenQASM 2 and 3, as a tree.
//!
//! Qiskit's `oq3_syntax` 0.7 has no `**`, and groups the right side of an assignment wrongly. So
//! this is the specification's grammar, less calibrations, for the `peg` parser generator.

use std::cell::{Cell, RefCell};

use super::Refusal;

/// Every tree is at most this deep, so that nothing that walks it can run out of stack.
pub const DEEPEST: usize = 200;

/// A list starts with the kind of its node. A statement's second item is its byte offset.
#[derive(Debug, Clone, PartialEq)]
pub enum Node<'a> {
    Nothing,
    Integer(i64),
    Real(f64),
    Text(&'a str),
    List(Vec<Node<'a>>, usize),
}

use Node::{Integer, Nothing, Real, Text};

impl<'a> Node<'a> {
    /// Those of a list. Anything else has none.
    pub(super) fn items(&self) -> &[Self] {
        if let Self::List(items, _) = self { items } else { &[] }
    }

    pub(super) fn text(&self) -> &'a str {
        if let Text(text) = self { text } else { "" }
    }

    fn depth(&self) -> usize {
        if let Self::List(_, depth) = self { *depth } else { 0 }
    }
}

impl<'a> From<Vec<Node<'a>>> for Node<'a> {
    fn from(items: Vec<Node<'a>>) -> Self {
        let depth = 1 + items.iter().map(Node::depth).max().unwrap_or(0);
        // What is too deep is dropped here. Its depth still reaches the statement, which fails.
        Self::List(if depth > DEEPEST { Vec::new() } else { items }, depth)
    }
}

impl<'a> From<&'a str> for Node<'a> {
    fn from(text: &'a str) -> Self {
        Text(text)
    }
}

impl From<usize> for Node<'_> {
    fn from(offset: usize) -> Self {
        Integer(offset as i64)
    }
}

impl<'a, T: Into<Node<'a>>> From<Option<T>> for Node<'a> {
    fn from(item: Option<T>) -> Self {
        item.map_or(Nothing, Into::into)
    }
}

macro_rules! node {
    ($($item:expr),*) => { Node::from(vec![$(Node::from($item)),*]) };
}

#[derive(Default)]
struct State {
    /// In OpenQASM 2, `^` is a power.
    is_version_2: bool,
    /// Words that only OpenQASM 3 reserves, and that this file has as the names of its gates.
    own_gates: RefCell<Vec<String>>,
    nesting: Cell<usize>,
    /// Where the text first proved too deep. From then on every nested rule fails at once.
    too_deep: Cell<Option<usize>>,
}

impl State {
    fn define(&self, gate: &str) {
        if self.is_version_2 && KEYWORDS.contains(&gate) {
            self.own_gates.borrow_mut().push(gate.into());
        }
    }

    fn check(&self, at: usize, depth: usize) -> Result<(), &'static str> {
        if depth > DEEPEST && self.too_deep.get().is_none() {
            self.too_deep.set(Some(at));
        }
        self.too_deep.get().map_or(Ok(()), |_| Err("less nesting"))
    }
}

peg::parser! {
    grammar openqasm(state: &State) for str {
        pub rule program() -> Vec<Node<'input>> = _ all:statements() { all }

        rule _ = quiet!{ ([' ' | '\t' | '\n' | '\r' | '\x0c'] / "//" [^'\n']* / "/*" (!"*/" [_])* "*/")* }
        rule letter() = ['a'..='z' | 'A'..='Z' | '_'] / [c if !c.is_ascii() && c.is_alphanumeric()]
        rule word() -> &'input str = quiet!{ w:$(letter() (letter() / ['0'..='9'])*) _ { w } } / expected!("a name")
        rule key(wanted: &'static str) = w:word() {? if w == wanted { Ok(()) } else { Err("a name") } }
        rule one_of(wanted: &[&str]) -> &'input str = w:word() {? if wanted.contains(&w) { Ok(w) } else { Err("a name") } }
        rule name() -> Node<'input> = w:word() { Text(w) }
        rule list<T>(item: rule<T>) -> Vec<T> = items:(item() ** ("," _)) ("," _)? { items }
        rule line() -> &'input str = text:$([^'\n']*) _ { text }

        rule nested<T>(inner: rule<T>) -> T
            = at:position!() ({? state.check(at, 2 * state.nesting.get() + 2).map(|()| state.nesting.update(|n| n + 1)) })
              found:inner()? {? state.nesting.update(|n| n - 1); found.ok_or("") }

        rule statement() -> Node<'input> = at:position!() s:nested(<bare(at)>) {? state.check(at, s.depth()).map(|()| s) }
        rule statements() -> Vec<Node<'input>> = statement() ** ""
        rule block() -> Node<'input> = "{" _ all:statements() "}" _ { all.into() }
        rule body() -> Node<'input> = block() / !"{" s:statement() { node!(s) }

        rule bare(at: usize) -> Node<'input>
            = ("#pragma" / is(!state.is_version_2) "pragma" !(letter() / ['0'..='9'])) text:line() { node!("pragma", at, text) }
            / "@" text:line() { node!("annotation", at, text) }
            / b:block() { node!("block", at, b) }
            / start:&word() s:by_word(at, start) { s }

        // The first word decides, so that no statement is parsed twice.
        rule by_word(at: usize, first: &str) -> Node<'input>
            = is(!KEYWORDS.contains(&first) || state.own_gates.borrow().iter().any(|own| own == first)) s:plain(at) ";" _ { s }
            / key("gate") n:name() p:("(" _ p:list(<name()>) ")" _ { p })? q:list(<name()>) b:block()
                { state.define(n.text()); node!("gate", at, n, p.unwrap_or_default(), q, b) }
            / key("def") n:name() "(" _ p:list(<formal()>) ")" _ r:("->" _ r:kind() { r })? b:block()
                { node!("def", at, n, p, r, b) }
            / key("for") k:(!(word() key("in")) k:kind() { k })? n:name() key("in") over:iterable() b:body()
                { node!("for", at, k, n, over, b) }
            / key("while") "(" _ c:expression() ")" _ b:body() { node!("while", at, c, b) }
            / key("if") "(" _ c:expression() ")" _ yes:body() no:(key("else") b:body() { b })?
                { node!("if", at, c, yes, no) }
            / key("box") designator()? b:block() { node!("block", at, b) }
            / w:one_of(&["defcal", "defcalgrammar", "cal", "extern", "switch", "opaque"]) [_]*
                { node!("unsupported", at, w) }
            / s:simple(at) ";" _ { s }

        rule is(holds: bool) = quiet!{ ({? if holds { Ok(()) } else { Err("") } }) }

        rule simple(at: usize) -> Node<'input>
            = key("OPENQASM") v:$(['0'..='9' | '.']+) _ { node!("version", at, v) }
            / key("include") ['"' | '\''] f:$([^'"' | '\'' | '\n']*) ['"' | '\''] _ { node!("include", at, f) }
            / key("qubit") size:designator()? n:name() { node!("qubit", at, n, size) }
            / key("qreg") n:name() size:designator()? { node!("qubit", at, n, size) }
            / key("creg") n:name() size:designator()? { node!("declare", at, "", node!("bit", size), n, Nothing) }
            / key("let") n:name() "=" _ parts:(expression() ++ ("++" _)) { node!("let", at, n, parts) }
            / key("measure") q:operand() to:("->" _ to:operand() { to })? { node!("assign", at, to, "=", node!("measure", q)) }
            / w:one_of(&["reset", "barrier"]) q:list(<operand()>) { node!(w, at, q) }
            / key("delay") length:designator() q:list(<operand()>) { node!("delay", at, length, q) }
            / key("return") v:value()? { node!("return", at, v) }
            / w:one_of(&["break", "continue", "end"]) { node!(w, at) }
            / role:one_of(&["const", "input", "output"])? k:kind() n:name() v:("=" _ v:value() { v })?
                { node!("declare", at, role.unwrap_or(""), k, n, v) }

        rule plain(at: usize) -> Node<'input>
            = m:modifier()* n:name() a:("(" _ a:list(<expression()>) ")" _ { a })? q:list(<operand()>) &";"
                { node!("apply", at, n, a.unwrap_or_default(), q, m) }
            / to:operand() op:$(("**" / "<<" / ">>" / ['+' | '-' | '*' | '/' | '%' | '&' | '|' | '^'])? "=") _ v:value()
                { node!("assign", at, to, op, v) }

        rule modifier() -> Node<'input>
            = w:one_of(&["inv", "pow", "ctrl", "negctrl"]) a:("(" _ a:expression() ")" _ { a })? "@" _ { node!(w, a) }
        rule designator() -> Node<'input> = "[" _ e:expression() "]" _ { e }
        rule scalar() -> Node<'input>
            = key("complex") ("[" _ word() designator()? "]" _)? { node!("complex", Nothing) }
            / w:one_of(&SCALARS) size:designator()? { node!(w, size) }
        rule kind() -> Node<'input>
            = key("array") "[" _ k:scalar() "," _ sizes:("#dim" _ "=" _ expression() { vec![] } / list(<expression()>)) "]" _
                { node!("array", k, sizes) }
            / scalar()
        rule formal() -> Node<'input>
            = key("qubit") size:designator()? n:name() { node!(node!("qubit", size), n) }
            / key("qreg") n:name() size:designator()? { node!(node!("qubit", size), n) }
            / one_of(&["readonly", "mutable"])? k:kind() n:name() { node!(k, n) }

        rule value() -> Node<'input> = key("measure") q:operand() { node!("measure", q) } / element()
        rule element() -> Node<'input> = set() / expression()
        rule set() -> Node<'input> = "{" _ items:nested(<list(<element()>)>) "}" _ { node!("set", items) }
        rule iterable() -> Node<'input> = "[" _ r:selector() "]" _ { r } / element()
        rule selector() -> Node<'input>
            = set()
            / a:expression()? rest:(":" _ e:expression()? { e })*<0,2> {? match (a, &rest[..]) {
                (Some(a), []) => Ok(a),
                (None, []) => Err("an index"),
                (a, [b]) => Ok(node!("range", a, Nothing, b.clone())),
                (a, more) => Ok(node!("range", a, more[0].clone(), more[1].clone())),
            } }
        rule selectors() -> Vec<Node<'input>> = "[" _ s:(selector() ++ ("," _)) "]" _ { s }
        rule operand() -> Node<'input>
            = "$" n:integer() _ { node!("physical", Integer(n)) }
            / n:name() all:selectors()* { all.into_iter().fold(n, |of, s| node!("index", of, s)) }

        rule digits() = ['0'..='9']+ ("_" ['0'..='9']+)*
        rule integer() -> i64
            = "0" radix:(['x' | 'X'] { 16 } / "o" { 8 } / ['b' | 'B'] { 2 }) n:$(['0'..='9' | 'a'..='f' | 'A'..='F' | '_']+)
                {? i64::from_str_radix(&n.replace('_', ""), radix).or(Err("a smaller integer")) }
            / n:$(digits()) {? n.parse().or_else(|_| n.replace('_', "").parse()).or(Err("a smaller integer")) }
        rule exponent() = ['e' | 'E'] ['+' | '-']? digits()
        rule real() -> f64
            = n:$(digits() ("." digits()? exponent()? / exponent()) / "." digits() exponent()?)
                {? n.parse().or_else(|_| n.replace('_', "").parse()).or(Err("a number")) }
        rule number() -> Node<'input>
            = n:(x:real() { Real(x) } / n:integer() { Integer(n) }) _ unit:one_of(&UNITS)?
                { match unit { Some(unit) => node!("unit", n, unit), None => n } }

        rule expression() -> Node<'input> = nested(<binary()>)
        rule binary() -> Node<'input> = precedence! {
            a:(@) op:$("||") _ b:@ { node!("binary", op, a, b) }
            --
            a:(@) op:$("&&") _ b:@ { node!("binary", op, a, b) }
            --
            a:(@) op:$("|") _ b:@ { node!("binary", op, a, b) }
            --
            a:(@) op:$("^") _ b:@ { node!("binary", op, a, b) }
            --
            a:(@) op:$("&") _ b:@ { node!("binary", op, a, b) }
            --
            a:(@) op:$("==" / "!=") _ b:@ { node!("binary", op, a, b) }
            --
            a:(@) op:$("<=" / ">=" / "<" !"<" / ">" !">") _ b:@ { node!("binary", op, a, b) }
            --
            a:(@) op:$("<<" / ">>") _ b:@ { node!("binary", op, a, b) }
            --
            a:(@) op:$("+" !"+" / "-" !">") _ b:@ { node!("binary", op, a, b) }
            --
            a:(@) op:$(['*' | '/' | '%']) _ b:@ { node!("binary", op, a, b) }
            --
            e:unary() { e }
        }
        rule unary() -> Node<'input>
            = op:$(['-' | '+' | '!' | '~']) _ e:nested(<unary()>) { node!("unary", op, e) }
            / a:atom() all:selectors()* power:(("**" / "^" is(state.is_version_2)) _ b:nested(<unary()>) { b })? {
                let a = all.into_iter().fold(a, |of, s| node!("index", of, s));
                match power { Some(b) => node!("binary", "**", a, b), None => a }
            }
        rule atom() -> Node<'input>
            = quiet!{ number() }
            / "(" _ e:expression() ")" _ { e }
            / "$" n:integer() _ { node!("physical", Integer(n)) }
            / "\"" bits:$(['0' | '1' | '_']+) "\"" _ { node!("bits", bits) }
            / k:scalar() "(" _ e:expression() ")" _ { node!("cast", k, e) }
            / (is(state.is_version_2) / !one_of(&SCALARS)) n:name() a:("(" _ a:list(<expression()>) ")" _ { a })?
                { match a { Some(a) => node!("call", n, a), None => n } }
    }
}

const SCALARS: [&str; 8] = ["float", "int", "uint", "angle", "bool", "bit", "duration", "stretch"];
const UNITS: [&str; 8] = ["dt", "ns", "us", "µs", "μs", "ms", "s", "im"];
#[rustfmt::skip]
const KEYWORDS: [&str; 40] = [
    "OPENQASM", "include", "gate", "def", "for", "while", "if", "else", "box", "qubit", "qreg",
    "creg", "let", "measure", "reset", "barrier", "delay", "return", "break", "continue", "end",
    "const", "input", "output", "array", "complex", "float", "int", "uint", "angle", "bool", "bit",
    "duration", "stretch", "defcal", "defcalgrammar", "cal", "extern", "switch", "opaque",
];

/// The statements of a program.
pub fn parse(text: &str, is_version_2: bool) -> Result<Vec<Node<'_>>, Refusal> {
    let state = State { is_version_2, ..State::default() };
    match (openqasm::program(text, &state), state.too_deep.get()) {
        (_, Some(offset)) => {
            let cause = "brackets are nested too deeply, or an expression is too long".into();
            Err(Refusal { cause, offset })
        }
        (Ok(statements), None) => Ok(statements),
        (Err(error), None) => {
            let (offset, version) = (error.location.offset, 3 - u8::from(is_version_2));
            let near: String = text[offset..].chars().take_while(|&c| c != '\n').take(40).collect();
            let near = if near.is_empty() { "its end".into() } else { format!("{near:?}") };
            Err(Refusal { cause: format!("this is not OpenQASM {version}, near {near}"), offset })
        }
    }
}
