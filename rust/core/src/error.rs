//! The ways a call into the core can fail.

/// Why a call failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    TooLarge(String),
    #[error("the limit on work was reached")]
    TooLong,
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Invalid`] from the enclosing function unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($message)+)));
        }
    };
}

/// Makes room for `extra` more items. A plain `reserve` would abort the process on failure.
#[inline]
pub(crate) fn reserve<T>(vector: &mut Vec<T>, extra: usize) -> Result<()> {
    vector.try_reserve(extra).map_err(|_| {
        let bytes = extra as u128 * size_of::<T>() as u128;
        Error::TooLarge(format!("cannot allocate {bytes} more bytes"))
    })
}

/// `vec![value; len]`, with an error in place of an abort.
pub(crate) fn filled<T: Clone>(value: T, len: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve(&mut vector, len)?;
    vector.resize(len, value);
    Ok(vector)
}

/// Makes a vector at least so long.
#[inline(always)]
pub(crate) fn at_least<T: Clone + Default>(vector: &mut Vec<T>, len: usize) -> Result<()> {
    if vector.len() < len {
        reserve(vector, len - vector.len())?;
        vector.resize(len, T::default());
    }
    Ok(())
}
