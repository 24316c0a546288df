//! OpenQASM 2 and 3: runs the classical part of a program, and lists the gates that it applies.
//!
//! Angles may depend on the program's inputs. They are then kept as formulas.

mod expressions;
mod gates;
mod operators;
mod statements;
mod syntax;
mod value;

pub use syntax::Node;

use rustc_hash::FxHashMap;

use crate::Stop;
use value::Value;

const MOST_QUBITS: usize = 100_000;
const MOST_GATES: usize = 5_000_000;
const LONGEST_LIST: usize = 1_000_000;
/// Blocks, brackets and calls within each other. More could exhaust a thread's stack.
const DEEPEST_NESTING: usize = 300;

/// Why a program is refused, and the byte at which its statement starts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal {
    pub cause: String,
    pub offset: usize,
}

/// What ends a run of statements early.
enum Exit<'a> {
    Refused(String),
    Break,
    Continue,
    Return(Value<'a>),
    End,
}

type Outcome<'a, T = ()> = Result<T, Exit<'a>>;

macro_rules! refuse {
    ($($message:tt)+) => { return Err($crate::qasm::Exit::Refused(format!($($message)+))) };
}
use refuse;

/// What a program may use without defining it, and how long it may run.
pub struct Library<'a> {
    /// The angles and the qubits of each gate that the caller can build.
    pub gates: FxHashMap<&'a str, (usize, usize)>,
    /// Further gates, in OpenQASM.
    pub definitions: &'a str,
    /// Loops and nested calls can make a short file run for ever.
    pub most_steps: usize,
}

/// An *operand* is a number, or a list with the index of a formula.
#[derive(Debug, Default)]
pub struct Program<'a> {
    pub num_qubits: usize,
    pub is_physical: bool,
    /// The name of each, and its length if it is an array.
    pub inputs: Vec<(&'a str, Option<usize>)>,
    /// (operation, offset, operands…). The operation `input` takes a place among all inputs.
    pub formulas: Vec<Node<'a>>,
    /// (name, offset, operands, qubits). Under modifiers, the operands are those and the body.
    pub steps: Vec<Node<'a>>,
    /// Gates that are called with their own arguments in another order, and where.
    pub permuted_calls: Vec<(&'a str, usize)>,
}

struct Variable<'a> {
    value: Value<'a>,
    /// The declared type, or `None` if it cannot be assigned to.
    kind: Option<value::Type<'a>>,
}

type Scope<'a> = FxHashMap<&'a str, Variable<'a>>;

struct Machine<'a, 'n> {
    library: &'n Library<'a>,
    stop: &'n Stop,
    is_version_2: bool,
    /// Whether gates and formulas are listed, or only counted.
    keeps: bool,
    program: Program<'a>,
    scopes: Vec<Scope<'a>>,
    /// The first scope of the call under way. It sees those from there on, and the global one.
    frame: usize,
    /// The file's own gates and subroutines, and then the library's.
    defined: [FxHashMap<&'a str, &'n [Node<'a>]>; 2],
    /// Whether one of the library's gates is running, which must not see the file's.
    in_library: bool,
    is_modified: bool,
    /// Whether the call under way returns an integer.
    returns_count: bool,
    /// Whether an index is being worked out. That can happen twice, so it must have no effects.
    in_index: bool,
    offset: usize,
    calls: usize,
    nesting: usize,
    steps: usize,
    gates: usize,
    formulas: usize,
    inputs: usize,
}

impl<'a> Machine<'a, '_> {
    fn spend(&mut self, steps: usize) -> Outcome<'a> {
        self.steps = self.steps.saturating_add(steps);
        if self.steps > self.library.most_steps || self.stop.check().is_err() {
            refuse!("the circuit expands to more than {} steps", grouped(self.library.most_steps));
        }
        Ok(())
    }

    fn nested<T>(&mut self, work: impl FnOnce(&mut Self) -> Outcome<'a, T>) -> Outcome<'a, T> {
        // Names take longer to look up in deeper blocks.
        self.spend(1 + self.nesting / 16)?;
        if self.nesting >= DEEPEST_NESTING {
            refuse!("blocks, brackets and calls are nested too deeply");
        }
        self.nesting += 1;
        let outcome = work(self);
        self.nesting -= 1;
        outcome
    }
}

/// With commas between the thousands.
fn grouped(number: usize) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

pub fn read<'a>(
    text: &'a str,
    is_version_2: bool,
    library: &Library<'a>,
    stop: &Stop,
) -> Result<Program<'a>, Refusal> {
    let statements = syntax::parse(text, is_version_2)?;
    let definitions = syntax::parse(library.definitions, false)?;
    let run = |keeps| {
        let known = definitions.iter().map(|gate| (gate.items()[2].text(), gate.items()));
        let mut machine = Machine {
            library,
            stop,
            is_version_2,
            keeps,
            program: Program::default(),
            scopes: vec![Scope::default()],
            frame: 0,
            defined: [FxHashMap::default(), known.collect()],
            in_library: false,
            is_modified: false,
            returns_count: false,
            in_index: false,
            offset: 0,
            calls: 0,
            nesting: 0,
            steps: 0,
            gates: 0,
            formulas: 0,
            inputs: 0,
        };
        let cause = match machine.run(&statements) {
            Ok(()) | Err(Exit::End) => return Ok(machine.program),
            Err(Exit::Refused(cause)) => cause,
            Err(_) => "break, continue or return stands outside a loop or subroutine".into(),
        };
        Err(Refusal { cause, offset: machine.offset })
    };
    // A first run only counts, so that an enormous loop is refused before it fills the memory.
    run(false).and_then(|_| run(true))
}
