//! Makes a pattern of a sentence: content words become variables, and the rest stays.

use super::sentence::stem;
use crate::treebank::{Bunsetsu, Token};

/// The largest thing that a variable stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub(crate) enum Level {
    /// Words and compounds
    Word,
    /// Also noun phrases
    Phrase,
    /// Also subordinate clauses
    Clause,
}

/// Verbs that belong to a construction rather than to its subject matter.
const LIGHT_VERBS: [&str; 10] =
    ["する", "ある", "いる", "なる", "いう", "できる", "よる", "おく", "つく", "対する"];

const MODALITIES: [(&str, &str); 7] = [
    ("ます", ".teinei"),
    ("ない", ".hitei"),
    ("れる", ".reru"),
    ("られる", ".reru"),
    ("せる", ".seru"),
    ("させる", ".seru"),
    ("たい", ".tai"),
];

const FORMS: [(&str, &str); 7] = [
    ("未然形", "^mizen"),
    ("連用形", "^renyou"),
    ("テ形", "^te"),
    ("連体形", "^rentai"),
    ("条件形", "^katei"),
    ("命令形", "^meirei"),
    ("基本形", ".genzai"),
];

/// `bunsetsu` are one sentence's, with heads that index them.
pub(crate) fn generalize(tokens: &[Token], bunsetsu: &[Bunsetsu], level: Level) -> String {
    let words = |at: usize| &tokens[bunsetsu[at].words.clone()];
    // Arcs do not cross, so each bunsetsu's dependents reach back to one place without a gap.
    let mut reach: Vec<usize> = (0..bunsetsu.len()).collect();
    for (at, head) in bunsetsu.iter().enumerate().filter_map(|(at, own)| Some((at, own.head?))) {
        reach[head] = reach[head].min(reach[at]);
    }
    let mut kept = Vec::new();
    let mut next = bunsetsu.len();
    while let Some(at) = next.checked_sub(1) {
        let modifies = |other: usize| bunsetsu[other].head == Some(at);
        let phrase = match variable(words(at)) {
            _ if reach[at] == at => None,
            Some(("N", _))
                if level >= Level::Phrase
                    && (reach[at]..at)
                        .all(|other| fits_noun_phrase(words(other), modifies(other))) =>
            {
                Some("NP")
            }
            Some(("V" | "AJ" | "AJV", _))
                if level >= Level::Clause && bunsetsu[at].head.is_some() =>
            {
                Some("CL")
            }
            _ => None,
        };
        kept.push((at, phrase));
        next = if phrase.is_some() { reach[at] } else { at };
    }
    let mut writer = Writer::default();
    for (at, phrase) in kept.into_iter().rev() {
        writer.bunsetsu(words(at), phrase);
    }
    writer.flush();
    writer.pattern
}

/// Whether a bunsetsu inside a noun phrase is a plain one, which `NP` is sure to cover.
fn fits_noun_phrase(words: &[Token], modifies_noun: bool) -> bool {
    let Some((name, length)) = variable(words) else { return false };
    let rest = &words[length..];
    let adnominal = |word: &Token| {
        ["基本形", "タ形", "連体形"].iter().any(|form| word.conjugation_form.ends_with(form))
    };
    let attaches = match (name, rest) {
        ("N", [particle]) => matches!(particle.text, "の" | "と" | "や"),
        ("REN", []) => true,
        ("V" | "AJ" | "AJV", _) => {
            words.last().is_some_and(adnominal)
                && rest.iter().all(|word| word.part_of_speech == "接尾辞")
        }
        _ => false,
    };
    (attaches || !modifies_noun) && rest.iter().all(|word| word.text != "は")
}

/// The variable that the first words can become, and how many words it takes.
fn variable(words: &[Token]) -> Option<(&'static str, usize)> {
    let is_noun = |word: &Token| {
        matches!(word.part_of_speech, "名詞" | "未定義語") || word.detail == "名詞形態指示詞"
    };
    let is_suffix =
        |word: &Token| word.part_of_speech == "接尾辞" && word.detail.starts_with("名詞性");
    let in_compound =
        |word: &Token| is_noun(word) || is_suffix(word) || word.part_of_speech == "接頭辞";
    let compound = &words[..words.iter().take_while(|word| in_compound(word)).count()];
    let noun = compound.iter().rposition(is_noun);
    let noun = noun.map_or(0, |last| {
        last + 1 + compound[last + 1..].iter().take_while(|word| is_suffix(word)).count()
    });
    let adjective = |word: &Token| if word.lemma.ends_with('い') { "AJ" } else { "AJV" };
    match (noun, words.get(noun)) {
        (1.., Some(verb)) if verb.part_of_speech == "動詞" && verb.lemma == "する" => {
            Some(("V", noun + 1))
        }
        (1.., Some(suffix)) if suffix.detail == "形容詞性名詞接尾辞" => {
            Some((adjective(suffix), noun + 1))
        }
        (1, _) if matches!(words[0].detail, "形式名詞" | "副詞的名詞") => None,
        (1.., _) => Some(("N", noun)),
        (0, word) => match (word?.part_of_speech, word?.detail) {
            ("動詞", _) if !LIGHT_VERBS.contains(&word?.lemma) => Some(("V", 1)),
            ("形容詞", _) => Some((adjective(word?), 1)),
            ("副詞", _) => Some(("ADV", 1)),
            ("連体詞", _) | (_, "連体詞形態指示詞") => Some(("REN", 1)),
            _ => None,
        },
    }
}

#[derive(Default)]
struct Writer {
    pattern: String,
    /// Text that is yet to be written as a literal.
    literal: String,
    variables: usize,
}

impl Writer {
    fn bunsetsu(&mut self, words: &[Token], phrase: Option<&str>) {
        let mut at = 0;
        while let Some(word) = words.get(at) {
            let is_first = at == 0;
            let modality = MODALITIES
                .iter()
                .find(|(lemma, _)| word.part_of_speech == "接尾辞" && word.lemma == *lemma);
            let length = if let Some((name, length)) = variable(&words[at..]) {
                let name = phrase.filter(|_| is_first).unwrap_or(name);
                let skip = match name {
                    "N" if is_first => "/tk",
                    "V" | "AJ" | "AJV" if is_first => "/cf",
                    _ => "",
                };
                self.variables += 1;
                self.descriptor(&format!("{skip}{name}{}", self.variables));
                length
            } else if let Some((_, function)) = modality {
                self.descriptor(function);
                1
            } else {
                self.literal.extend(word.text.split_whitespace());
                at += 1;
                continue;
            };
            at += length;
            self.form(&words[at - 1]);
        }
    }

    /// Keeps the conjugation of a word that a variable or a function has replaced.
    fn form(&mut self, word: &Token) {
        let form = word.conjugation_form;
        if form.ends_with("タ形") && stem(word).is_some() {
            self.descriptor(".kako");
        } else if let Some((_, function)) = FORMS.iter().find(|(name, _)| form.ends_with(name)) {
            self.descriptor(function);
        }
    }

    fn descriptor(&mut self, text: &str) {
        self.flush();
        self.pattern.push_str(text);
    }

    fn flush(&mut self) {
        let literal = std::mem::take(&mut self.literal);
        if literal.bytes().any(|byte| byte.is_ascii()) {
            self.pattern.extend(["\"", &literal.replace('\\', "\\\\").replace('"', "\\\""), "\""]);
        } else {
            self.pattern.push_str(&literal);
        }
    }
}
