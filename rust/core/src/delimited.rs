//! The regular lines of a delimited text, as columns of numbers and of codes for texts.

use csv_core::{ReadRecordResult, ReaderBuilder};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

/// A column of numbers with more distinct words than this is text, so no more are kept.
pub const MOST_WORDS: usize = 16;

/// How the lines are written, and which of their columns are wanted.
pub struct Layout<'a> {
    /// A space stands for any run of spaces and tabs, and then there are no quotes.
    pub separator: u8,
    pub decimal: u8,
    pub lines: usize,
    pub width: usize,
    pub numeric: &'a [usize],
    pub textual: &'a [usize],
}

/// Distinct cells in the order in which they come.
#[derive(Default)]
pub struct Dictionary {
    pub cells: IndexSet<Box<[u8]>, FxBuildHasher>,
    last: usize,
}

impl Dictionary {
    fn code(&mut self, cell: &[u8]) -> i32 {
        // In a sorted table a cell is the one before, or the one that followed it the last time.
        let is_at = |at: &usize| self.cells.get_index(*at).is_some_and(|known| **known == *cell);
        let known = [self.last, self.last + 1].into_iter().find(is_at);
        let known = known.or_else(|| self.cells.get_index_of(cell));
        self.last = known.unwrap_or_else(|| self.cells.insert_full(cell.into()).0);
        self.last as i32
    }
}

/// Fills `numbers` and `codes`, which hold one wanted column after another.
///
/// Returns the words of each numeric column, which are NaN in it, and then the cells of each
/// textual one. Returns `None` unless there are just so many lines, of just so many cells.
pub fn split(
    text: &[u8],
    layout: &Layout<'_>,
    numbers: &mut [f64],
    codes: &mut [i32],
) -> Option<(Vec<Dictionary>, Vec<Dictionary>)> {
    let dictionaries = |count| (0..count).map(|_| Dictionary::default()).collect::<Vec<_>>();
    let (mut words, mut texts) =
        (dictionaries(layout.numeric.len()), dictionaries(layout.textual.len()));
    let mut line = 0;
    for_each_line(text, layout, |bytes, spans| {
        if spans.len() != layout.width || line == layout.lines {
            return None;
        }
        let cell = |column: usize| bytes[spans[column].0..spans[column].1].trim_ascii();
        for (k, &column) in layout.numeric.iter().enumerate() {
            numbers[k * layout.lines + line] =
                number(cell(column), layout.decimal).unwrap_or_else(|| {
                    if words[k].cells.len() <= MOST_WORDS {
                        words[k].code(cell(column));
                    }
                    f64::NAN
                });
        }
        for (k, &column) in layout.textual.iter().enumerate() {
            codes[k * layout.lines + line] = texts[k].code(cell(column));
        }
        line += 1;
        Some(())
    })?;
    (line == layout.lines).then_some((words, texts))
}

/// Calls `visit` with each line's bytes and the spans of its cells, until that gives `None`.
fn for_each_line(
    mut text: &[u8],
    layout: &Layout<'_>,
    mut visit: impl FnMut(&[u8], &[(usize, usize)]) -> Option<()>,
) -> Option<()> {
    let mut spans = Vec::with_capacity(layout.width);
    if layout.separator == b' ' {
        return text.split_inclusive(|&byte| byte == b'\n').try_for_each(|line| {
            spans.clear();
            let mut start = 0;
            for word in line.split(u8::is_ascii_whitespace) {
                spans.extend((!word.is_empty()).then_some((start, start + word.len())));
                start += word.len() + 1;
            }
            visit(line, &spans)
        });
    }
    let mut reader = ReaderBuilder::new().delimiter(layout.separator).build();
    let (mut bytes, mut ends) = (vec![0; 1024], vec![0; layout.width + 1]);
    let (mut written, mut ended) = (0, 0);
    loop {
        let (result, read, more, cells) =
            reader.read_record(text, &mut bytes[written..], &mut ends[ended..]);
        (text, written, ended) = (&text[read..], written + more, ended + cells);
        match result {
            ReadRecordResult::InputEmpty => {}
            ReadRecordResult::OutputFull => bytes.resize(2 * bytes.len(), 0),
            ReadRecordResult::OutputEndsFull => return None,
            ReadRecordResult::End => return Some(()),
            ReadRecordResult::Record => {
                spans.clear();
                let starts = std::iter::once(0).chain(ends.iter().copied());
                spans.extend(starts.zip(ends[..ended].iter().copied()));
                visit(&bytes, &spans)?;
                (written, ended) = (0, 0);
            }
        }
    }
}

/// A finite number with this decimal mark, correctly rounded.
fn number(cell: &[u8], decimal: u8) -> Option<f64> {
    let (value, used) = if decimal == b'.' {
        fast_float2::parse_partial::<f64, _>(cell).ok()?
    } else {
        let mut swapped = [0; 40];
        for (target, &byte) in swapped.iter_mut().zip(cell) {
            *target = if byte == decimal { b'.' } else { byte * u8::from(byte != b'.') };
        }
        fast_float2::parse_partial::<f64, _>(swapped).ok()?
    };
    (used == cell.len() && value.is_finite()).then_some(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, separator: u8, decimal: u8) -> Option<(Vec<f64>, Vec<i32>, Vec<String>)> {
        let layout =
            Layout { separator, decimal, lines: 3, width: 2, numeric: &[1], textual: &[0] };
        let (mut numbers, mut codes) = (vec![0.0; 3], vec![0; 3]);
        let (words, texts) = split(text.as_bytes(), &layout, &mut numbers, &mut codes)?;
        let cells = words[0].cells.iter().chain(&texts[0].cells);
        Some((numbers, codes, cells.map(|x| String::from_utf8_lossy(x).into()).collect()))
    }

    #[test]
    fn cells_become_numbers_or_codes() {
        for (text, separator, decimal, first) in [
            ("\"a,x\",0.1\nb, NA\n\"a,x\",-2e3", b',', b'.', "a,x"),
            ("a;0,1\nb;NA\na;-2000\n", b';', b',', "a"),
            ("  a \t0.1\nb NA \na -2000.\n", b' ', b'.', "a"),
        ] {
            let (numbers, codes, cells) = read(text, separator, decimal).unwrap();
            assert!(numbers[0] == 0.1 && numbers[1].is_nan() && numbers[2] == -2000.0);
            assert_eq!(codes, [0, 1, 0]);
            assert_eq!(cells, ["NA", first, "b"]);
        }
    }

    #[test]
    fn other_marks_and_infinities_are_words() {
        let (_, _, cells) = read("a;1.5\na;inf\na;1,5x\n", b';', b',').unwrap();
        assert_eq!(cells, ["1.5", "inf", "1,5x", "a"]);
    }

    #[test]
    fn irregular_lines_give_nothing() {
        for middle in ["b", "b,1,2", "b,1,2,3,4", "", "b,1\nc,2", "\"b,1"] {
            assert!(read(&format!("a,1\n{middle}\nc,3\n"), b',', b'.').is_none(), "{middle}");
        }
    }
}
