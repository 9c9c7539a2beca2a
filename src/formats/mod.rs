//! Readers and writers of the files that recognizers and their users have.

mod charset;
pub(crate) mod knp;
pub(crate) mod text;
