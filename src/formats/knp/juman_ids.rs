//! The numbers that JUMAN gives its tags: each is a position in one of these lists, from 1.

const PARTS_OF_SPEECH: [(&str, &str); 15] = [
    ("特殊", "句点 読点 括弧始 括弧終 記号 空白"),
    ("動詞", ""),
    ("形容詞", ""),
    ("判定詞", ""),
    ("助動詞", ""),
    ("名詞", "普通名詞 サ変名詞 固有名詞 地名 人名 組織名 数詞 形式名詞 副詞的名詞 時相名詞"),
    ("指示詞", "名詞形態指示詞 連体詞形態指示詞 副詞形態指示詞"),
    ("副詞", ""),
    ("助詞", "格助詞 副助詞 接続助詞 終助詞"),
    ("接続詞", ""),
    ("連体詞", ""),
    ("感動詞", ""),
    ("接頭辞", "名詞接頭辞 動詞接頭辞 イ形容詞接頭辞 ナ形容詞接頭辞"),
    (
        "接尾辞",
        "名詞性述語接尾辞 名詞性名詞接尾辞 名詞性名詞助数辞 名詞性特殊接尾辞 形容詞性述語接尾辞 \
         形容詞性名詞接尾辞 動詞性接尾辞",
    ),
    ("未定義語", "その他 カタカナ アルファベット"),
];

const VERB: &str = "語幹 基本形 未然形 意志形 省略意志形 命令形 基本条件形 基本連用形 タ接連用形 タ形 \
    タ系推量形 タ系省略推量形 タ系条件形 タ系連用テ形 タ系連用タリ形 タ系連用チャ形 音便条件形";
const SURU: &[&str] = &[VERB, "文語基本形 文語未然形 文語命令形"];
const I_ADJECTIVE: &str = "語幹 基本形 命令形 基本推量形 基本省略推量形 基本条件形 基本連用形 タ形 \
    タ系推量形 タ系省略推量形 タ系条件形 タ系連用テ形 タ系連用タリ形 タ系連用チャ形 タ系連用チャ形２ \
    音便条件形 音便条件形２ 文語基本形 文語未然形 文語連用形 文語連体形 文語命令形";

// The copula and the adjectives in だ share most of their forms.
const DA: &str = "語幹 基本形 ダ列基本連体形";
const DA_NO: &str = "ダ列特殊連体形";
const DAROU: &str = "ダ列基本推量形 ダ列基本省略推量形 ダ列基本条件形";
const DA_NI: &str = "ダ列基本連用形";
const DATTA: &str = "ダ列タ形 ダ列タ系推量形 ダ列タ系省略推量形 ダ列タ系条件形 ダ列タ系連用テ形 \
    ダ列タ系連用タリ形 ダ列タ系連用ジャ形";
const NARU: &str = "ダ列文語連体形 ダ列文語条件形";
const DEARU_DESU: &str = "デアル列基本形 デアル列命令形 デアル列基本推量形 デアル列基本省略推量形 \
    デアル列基本条件形 デアル列基本連用形 デアル列タ形 デアル列タ系推量形 デアル列タ系省略推量形 \
    デアル列タ系条件形 デアル列タ系連用テ形 デアル列タ系連用タリ形 デス列基本形 デス列音便基本形 \
    デス列基本推量形 デス列音便基本推量形 デス列基本省略推量形 デス列音便基本省略推量形 デス列タ形 \
    デス列タ系推量形 デス列タ系省略推量形 デス列タ系条件形 デス列タ系連用テ形 デス列タ系連用タリ形 \
    ヤ列基本形 ヤ列基本推量形 ヤ列基本省略推量形 ヤ列タ形 ヤ列タ系推量形 ヤ列タ系省略推量形 \
    ヤ列タ系条件形 ヤ列タ系連用タリ形";

const CONJUGATIONS: [(&str, &[&str]); 32] = [
    ("母音動詞", &[VERB, "文語命令形"]),
    ("子音動詞カ行", &[VERB]),
    ("子音動詞カ行促音便形", &[VERB]),
    ("子音動詞ガ行", &[VERB]),
    ("子音動詞サ行", &[VERB]),
    ("子音動詞タ行", &[VERB]),
    ("子音動詞ナ行", &[VERB]),
    ("子音動詞バ行", &[VERB]),
    ("子音動詞マ行", &[VERB]),
    ("子音動詞ラ行", &[VERB]),
    ("子音動詞ラ行イ形", &[VERB]),
    ("子音動詞ワ行", &[VERB]),
    ("子音動詞ワ行文語音便形", &[VERB]),
    ("カ変動詞", &[VERB]),
    ("カ変動詞来", &[VERB]),
    ("サ変動詞", SURU),
    ("ザ変動詞", SURU),
    ("イ形容詞アウオ段", &[I_ADJECTIVE]),
    ("イ形容詞イ段", &[I_ADJECTIVE]),
    ("イ形容詞イ段特殊", &[I_ADJECTIVE]),
    ("ナ形容詞", &[DA, DAROU, DA_NI, DATTA, NARU, DEARU_DESU]),
    ("ナノ形容詞", &[DA, DA_NO, DAROU, DA_NI, DATTA, NARU, DEARU_DESU]),
    ("ナ形容詞特殊", &[DA, DA_NO, DAROU, DA_NI, "ダ列特殊連用形", DATTA, NARU, DEARU_DESU]),
    ("タル形容詞", &["語幹 基本形 基本連用形"]),
    ("判定詞", &[DA, DA_NO, DAROU, DATTA, DEARU_DESU]),
    ("無活用型", &["語幹 基本形"]),
    (
        "助動詞ぬ型",
        &[
            "語幹 基本形 基本条件形 基本連用形 基本推量形 基本省略推量形 タ形 タ系条件形 タ系連用テ形 \
           タ系推量形 タ系省略推量形 音便基本形 音便推量形 音便省略推量形 文語連体形 文語条件形 \
           文語音便条件形",
        ],
    ),
    (
        "助動詞だろう型",
        &[
            "語幹 基本形 ダ列基本省略推量形 ダ列基本条件形 デアル列基本推量形 デアル列基本省略推量形 \
           デス列基本推量形 デス列音便基本推量形 デス列基本省略推量形 デス列音便基本省略推量形 \
           ヤ列基本推量形 ヤ列基本省略推量形",
        ],
    ),
    ("助動詞そうだ型", &["語幹 基本形 ダ列タ系連用テ形 デアル列基本形 デス列基本形"]),
    ("助動詞く型", &["語幹 基本形 基本連用形 文語連体形"]),
    (
        "動詞性接尾辞ます型",
        &[
            "語幹 基本形 未然形 意志形 省略意志形 命令形 タ形 タ系条件形 タ系連用テ形 タ系連用タリ形",
        ],
    ),
    ("動詞性接尾辞うる型", &["語幹 基本形 基本条件形"]),
];

/// The numbers of a part of speech and of its detail. 0 stands for a tag that JUMAN lacks.
pub(super) fn part_of_speech(name: &str, detail: &str) -> (usize, usize) {
    let found = PARTS_OF_SPEECH.iter().zip(1..).find(|((known, _), _)| *known == name);
    found.map_or((0, 0), |((_, details), id)| (id, position(&[details], detail)))
}

/// The numbers of a conjugation type and of its form.
pub(super) fn conjugation(name: &str, form: &str) -> (usize, usize) {
    let found = CONJUGATIONS.iter().zip(1..).find(|((known, _), _)| *known == name);
    found.map_or((0, 0), |((_, forms), id)| (id, position(forms, form)))
}

fn position(lists: &[&str], name: &str) -> usize {
    let mut names = lists.iter().flat_map(|list| list.split_ascii_whitespace());
    names.position(|known| known == name).map_or(0, |at| at + 1)
}
