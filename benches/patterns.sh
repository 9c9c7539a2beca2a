#!/usr/bin/env bash
# Builds 120,000 patterns from raw text, and measures self-match, cross-match and each speed-up.
#
# usage: benches/patterns.sh [DATA]    DATA holds text/*.txt.zst; GSTAR names the binary;
#                                      SELF_MATCH_STEP=N tests only every Nth pattern's sentence
set -euo pipefail
data=${1:-../shared/data}
gstar=${GSTAR:-target/release/gstar}
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
export LC_ALL=C.UTF-8

every() { awk -v step="$1" 'NR % step == 0'; }
sample() { zstd -dc "$data/text/$1.txt.zst" | every "$2"; }
measure() {
    printf '\n== %s\n' "$1"
    "$gstar" eval patterns --patterns "$work/word.patterns" "${@:2}"
}

# Everyday sentences, news, an encyclopedia and chat, in a fixed shuffled order.
{ sample tatoeba 3; sample wikinews 2; sample wikipedia_jaquad 2; sample chat_realpersona 16; } |
    awk '!seen[$0]++ { print (NR * 48271) % 1000003 "\t" $0 }' | sort -n | cut -f 2- > "$work/all"
head -n 2000 "$work/all" > "$work/unseen"
tail -n +2001 "$work/all" > "$work/seen"
"$gstar" train patterns "$work/seen" --max-patterns 120000 --out "$work/word.patterns"

sed 's/.* => //; s/{{/{/g; s/}}/}/g' "$work/word.patterns" | every "${SELF_MATCH_STEP:-1}" > "$work/own"
measure "the sentences that the patterns were made from" "$work/own"
measure "unseen sentences" "$work/unseen"

head -n 200 "$work/unseen" > "$work/few"
measure "200 unseen sentences" "$work/few"
for without in filter join history trie filter,trie; do
    measure "the same without $without" "$work/few" --without "$without"
done

# Joining matters when many skip markers can share the same words.
echo '/N/N/N/N/N/V。' > "$work/loose.patterns"
head -n 60 "$work/few" > "$work/fewer"
printf '\n== one loose pattern, with and without join\n'
"$gstar" eval patterns --patterns "$work/loose.patterns" "$work/fewer"
"$gstar" eval patterns --patterns "$work/loose.patterns" "$work/fewer" --without join

# Sentences of about 2,000 words: a hundred joined by commas.
sed 's/[。．！？!?]//g' "$work/unseen" | head -n 500 | awk '{ printf "%s%s", $0, NR % 100 ? "、" : "。\n" }' > "$work/long"
measure "very long sentences" "$work/long"

head -n 5000 "$work/seen" > "$work/some"
for level in phrase clause; do
    printf '\n== %s level\n' "$level"
    "$gstar" train patterns "$work/some" --level "$level" --out "$work/$level.patterns"
    "$gstar" eval patterns --patterns "$work/$level.patterns" "$work/some"
done
