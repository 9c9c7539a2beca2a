// A scorer as a script. A function that returns nothing leaves the clue to `default_score`.

const PLACES = ["川", "公園", "店", "学校"];
const MOTIONS = ["泳ぐ", "走る"];

// A place goes with a verb of motion if there is one, and a relative clause seldom ends in its tool.
fn relation(dependent, role, head) {
    if role == "で" && head in MOTIONS && dependent in PLACES {
        3.0
    } else if role == "で" && head == "作る" {
        0.4
    }
}

fn default_score() {
    1.0
}
