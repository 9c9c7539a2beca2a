//! The file that holds one model component: a header, then compressed columns of numbers.
//!
//! | Bytes | Holds |
//! |---|---|
//! | 6 | `gstar\0` |
//! | 10 | the component's name, padded with zeros |
//! | 4 | the component's format version |
//! | 4 | CRC-32 of every other byte of the file |
//! | rest | columns: packed length (4), unpacked length (4), a zstd frame |
//!
//! Numbers are little-endian. A column holds all its first bytes, then all its second bytes, and
//! so on, which compresses far better.

use std::io::Read;
use std::path::Path;

use crate::{Error, Result};

const MAGIC: &[u8] = b"gstar\0";
const NAME_END: usize = 16;
const VERSION_END: usize = 20;
const HEADER_END: usize = 24;

/// A component's name and the version of its layout that this build writes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Format {
    pub(crate) component: &'static str,
    pub(crate) version: u32,
}

/// A number that a column can hold.
pub(crate) trait Number: Copy {
    const BYTES: usize = size_of::<Self>();
    fn to_word(self) -> u32;
    fn from_word(word: u32) -> Self;
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Number for $type {
            fn to_word(self) -> u32 {
                self as u32
            }
            fn from_word(word: u32) -> Self {
                word as Self
            }
        }
    )*};
}
integers!(u8, i8, u16, i16, u32);

impl Number for f32 {
    fn to_word(self) -> u32 {
        self.to_bits()
    }
    fn from_word(word: u32) -> Self {
        Self::from_bits(word)
    }
}

/// Builds a file, column by column.
pub(crate) struct Writer {
    format: Format,
    columns: Vec<Vec<u8>>,
}

impl Writer {
    pub(crate) fn new(format: Format) -> Self {
        Self { format, columns: Vec::new() }
    }

    pub(crate) fn numbers<T: Number>(&mut self, numbers: impl IntoIterator<Item = T>) {
        let words: Vec<u32> = numbers.into_iter().map(T::to_word).collect();
        let plane = |byte| words.iter().map(move |word| (word >> (8 * byte)) as u8);
        self.columns.push((0..T::BYTES).flat_map(plane).collect());
    }

    /// Rising offsets, stored as the lengths between them.
    pub(crate) fn offsets(&mut self, offsets: &[u32]) {
        self.numbers(offsets.windows(2).map(|pair| pair[1] - pair[0]));
    }

    pub(crate) fn text(&mut self, text: &str) {
        self.columns.push(text.into());
    }

    pub(crate) fn finish(self) -> Result<Vec<u8>> {
        let mut file = [MAGIC, self.format.component.as_bytes()].concat();
        file.resize(NAME_END, 0);
        file.extend(self.format.version.to_le_bytes());
        file.resize(HEADER_END, 0);
        for column in self.columns {
            let component = self.format.component;
            let too_long =
                |_| Error::invalid(format!("the {component} model exceeds 4 GB; prune it"));
            let length = u32::try_from(column.len()).map_err(too_long)?;
            let packed = zstd::bulk::compress(&column, 15).map_err(|e| Error::io(component, e))?;
            file.extend((packed.len() as u32).to_le_bytes());
            file.extend(length.to_le_bytes());
            file.extend(packed);
        }
        let checksum = checksum(&file);
        file[VERSION_END..HEADER_END].copy_from_slice(&checksum.to_le_bytes());
        Ok(file)
    }
}

/// Reads a file's columns in the order they were written. The caller adds the file's name to errors.
pub(crate) struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    /// The file is built in, or has been through [`verify`].
    pub(crate) fn open(file: &'a [u8], format: Format) -> Result<Self> {
        let component = component(file)?;
        if component != format.component {
            let expected = format.component;
            return Err(Error::invalid(format!(
                "holds a {component} model, not a {expected} model"
            )));
        }
        let version = word(&file[NAME_END..]);
        if version != format.version {
            return Err(Error::invalid(format!(
                "has format version {version}, but this gstar reads version {}; upgrade gstar",
                format.version
            )));
        }
        Ok(Self { rest: &file[HEADER_END..] })
    }

    pub(crate) fn bytes(&mut self) -> Result<Vec<u8>> {
        let (lengths, rest) =
            self.rest.split_at_checked(8).ok_or_else(|| damaged("a column is missing"))?;
        let (packed, rest) = rest
            .split_at_checked(word(lengths) as usize)
            .ok_or_else(|| damaged("a column is cut short"))?;
        self.rest = rest;
        let length = word(&lengths[4..]) as usize;
        // A length that the packed size does not vouch for is read in steps, not allocated at once.
        let column = if length / 64 <= packed.len() {
            zstd::bulk::decompress(packed, length)
        } else {
            let mut column = Vec::new();
            zstd::Decoder::with_buffer(packed)
                .and_then(|decoder| decoder.take(length as u64).read_to_end(&mut column))
                .map(|_| column)
        };
        column
            .ok()
            .filter(|column| column.len() == length)
            .ok_or_else(|| damaged("a column does not unpack"))
    }

    pub(crate) fn numbers<T: Number>(&mut self) -> Result<Vec<T>> {
        self.mapped(|number| number)
    }

    /// A column with each number converted, and room for one more.
    pub(crate) fn mapped<T: Number, S>(&mut self, convert: impl FnMut(T) -> S) -> Result<Vec<S>> {
        let bytes = self.bytes()?;
        ensure(bytes.len() % T::BYTES == 0, "a column has a broken number")?;
        let mut column = Vec::with_capacity(bytes.len() / T::BYTES + 1);
        column.extend(unplaned(&bytes).map(convert));
        Ok(column)
    }

    /// Reads a column into what is already there, so that a large model needs little more memory to
    /// load than to hold.
    pub(crate) fn merge<T: Number, S>(
        &mut self,
        slots: &mut [S],
        mut merge: impl FnMut(&mut S, T),
    ) -> Result<()> {
        let bytes = self.bytes()?;
        ensure(bytes.len() == slots.len() * T::BYTES, "columns differ in length")?;
        slots.iter_mut().zip(unplaned(&bytes)).for_each(|(slot, number)| merge(slot, number));
        Ok(())
    }

    /// The `ranges + 1` offsets that cut `first..end` into ranges.
    pub(crate) fn offsets(&mut self, first: u32, end: usize, ranges: usize) -> Result<Vec<u32>> {
        let mut offsets: Vec<u32> = self.numbers()?;
        let mut offset = u64::from(first);
        for slot in &mut offsets {
            offset += u64::from(std::mem::replace(slot, offset as u32));
        }
        ensure(offsets.len() == ranges && offset == end as u64, "ranges do not add up")?;
        offsets.push(offset as u32);
        Ok(offsets)
    }

    pub(crate) fn text(&mut self) -> Result<String> {
        String::from_utf8(self.bytes()?).map_err(|_| damaged("a text column is not UTF-8"))
    }
}

fn unplaned<T: Number>(bytes: &[u8]) -> impl Iterator<Item = T> {
    let count = bytes.len() / T::BYTES;
    let plane = |byte: usize| &bytes[byte % T::BYTES * count..][..count];
    let planes = plane(0).iter().zip(plane(1)).zip(plane(2).iter().zip(plane(3)));
    planes.map(|((&a, &b), (&c, &d))| T::from_word(u32::from_le_bytes([a, b, c, d])))
}

/// What identifies a file's content, since it holds the checksum.
pub(crate) fn header(file: &[u8]) -> Option<&[u8]> {
    file.get(..HEADER_END).filter(|header| header.starts_with(MAGIC))
}

/// Which component a file says that it holds.
pub(crate) fn component(file: &[u8]) -> Result<String> {
    let header = header(file).ok_or_else(|| {
        Error::invalid("not a gstar model file, or a damaged one; make one with `gstar train`")
    })?;
    Ok(String::from_utf8_lossy(&header[MAGIC.len()..NAME_END]).trim_end_matches('\0').to_owned())
}

/// Checks that a file with a header is whole.
pub(crate) fn verify(file: &[u8]) -> Result<()> {
    let Some(header) = header(file) else { return Ok(()) };
    let (expected, found) = (word(&header[VERSION_END..]), checksum(file));
    if expected != found {
        return Err(damaged(format_args!("checksum {found:08x}, expected {expected:08x}")));
    }
    Ok(())
}

/// Refuses a file whose columns contradict each other.
pub(crate) fn ensure(holds: bool, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(otherwise)) }
}

pub(crate) fn damaged(how: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the file is damaged ({how}); copy or train it again"))
}

/// Writes through a temporary name, so that a server that reloads never sees half a file.
pub(crate) fn save(path: &Path, file: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new(""));
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let partial = folder.join(format!(".{name}.partial"));
    std::fs::create_dir_all(folder)
        .and_then(|()| std::fs::write(&partial, file))
        .and_then(|()| std::fs::rename(&partial, path))
        .map_err(|error| Error::io(path, error))
}

fn checksum(file: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&file[..VERSION_END]);
    hasher.update(&file[HEADER_END..]);
    hasher.finalize()
}

fn word(bytes: &[u8]) -> u32 {
    u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]])
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT: Format = Format { component: "test", version: 1 };

    fn sample() -> Vec<u8> {
        let mut writer = Writer::new(FORMAT);
        writer.numbers([-2i16, 300]);
        writer.numbers([0.5f32, -1e9]);
        writer.numbers(vec![7u8; 100_000]);
        writer.text("文節");
        writer.finish().unwrap()
    }

    #[test]
    fn columns_come_back() {
        let file = sample();
        let mut reader = Reader::open(&file, FORMAT).unwrap();
        assert_eq!(reader.numbers::<i16>().unwrap(), [-2, 300]);
        assert_eq!(reader.numbers::<f32>().unwrap(), [0.5, -1e9]);
        assert_eq!(reader.bytes().unwrap(), vec![7; 100_000]);
        assert_eq!(reader.text().unwrap(), "文節");
        assert!(reader.bytes().is_err());
    }

    #[test]
    fn any_changed_or_missing_byte_is_noticed() {
        let file = sample();
        for at in 0..file.len() {
            let mut changed = file.clone();
            changed[at] ^= 1;
            let opens = |file| verify(file).is_ok() && Reader::open(file, FORMAT).is_ok();
            assert!(!opens(&changed) && !opens(&file[..at]), "byte {at}");
        }
    }

    #[test]
    fn another_version_or_component_is_named() {
        let error = |format| Reader::open(&sample(), format).err().unwrap().to_string();
        assert!(error(Format { version: 2, ..FORMAT }).contains("format version 1"));
        assert!(error(Format { component: "ngram", ..FORMAT }).contains("holds a test model"));
    }
}
