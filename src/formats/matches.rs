//! Pattern matches for people and for line-based tools.

use std::io::{self, Write};

use crate::api::{Interpretation, PatternMatch, SegmentResult};

/// Writes a row for each interpretation: the segment's id, the pattern's name or else the pattern,
/// the coverage, the sentence, the bindings and the template's output, with tabs between them.
pub(crate) fn write(out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
    for found in matches(result) {
        let name = if found.name.is_empty() { &found.pattern } else { &found.name };
        let sentence = found.sentence.as_ref().map_or("", |sentence| &sentence.text);
        for interpretation in &found.interpretations {
            let (coverage, bindings) =
                (format!("{:.2}", interpretation.coverage), bindings(interpretation));
            let columns =
                [&result.id, name, &coverage, sentence, &bindings, interpretation.output()];
            writeln!(out, "{}", columns.map(one_field).join("\t"))?;
        }
    }
    Ok(())
}

/// Writes one line: the output of the best match that has a template, for each sentence.
pub(crate) fn write_output(out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
    let mut outputs: Vec<_> = matches(result)
        .iter()
        .filter_map(|found| {
            Some((&found.sentence, found.interpretations.first()?.output.as_ref()?))
        })
        .collect();
    outputs.dedup_by_key(|(sentence, _)| *sentence);
    let outputs: Vec<_> =
        outputs.into_iter().map(|(_, output)| output.replace(['\n', '\r'], " ")).collect();
    writeln!(out, "{}", outputs.join(" "))
}

/// The matches of the best alternative that has any.
fn matches(result: &SegmentResult) -> &[PatternMatch] {
    let mut all = result.alternatives.iter().map(|alternative| &alternative.pattern_matches[..]);
    all.find(|matches| !matches.is_empty()).unwrap_or_default()
}

fn bindings(interpretation: &Interpretation) -> String {
    let bindings = interpretation.bindings.iter();
    let bindings = bindings
        .filter_map(|binding| Some(format!("{}={}", binding.name, binding.value.as_ref()?.text)));
    bindings.collect::<Vec<_>>().join(" ")
}

fn one_field(text: &str) -> String {
    text.replace(char::is_control, " ")
}
