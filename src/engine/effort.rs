//! What each preset keeps, at each stage.

use crate::api::Preset;
use crate::lattice::ctc;
use crate::search::Beam;

/// Widths are in nats below the best.
#[derive(Debug, Clone, Copy)]
pub(super) struct Effort {
    /// Of the recognizer's candidates in a frame.
    pub(super) candidate_width: f32,
    pub(super) candidates: usize,
    pub(super) ctc: ctc::Pruning,
    /// Of the candidates that a profile adds.
    pub(super) edit_width: f32,
    /// Of a general graph's paths.
    pub(super) graph_width: f64,
    /// Its widths for parses are in the grammar's own nats, before its weight.
    pub(super) beam: Beam,
    /// Of the parses of text that is certain.
    pub(super) certain_width: f32,
    /// Of the paths that confidences count.
    pub(super) posterior_width: f32,
    /// Whether the grammar proposes and chooses text when there is an n-gram model too.
    pub(super) joint: bool,
    pub(super) exact: bool,
}

impl Effort {
    const FAST: Self = Self {
        candidate_width: 6.0,
        candidates: 8,
        ctc: ctc::Pruning { overlap: 2e-3, width: 6.0, texts: 12 },
        edit_width: 5.0,
        graph_width: 15.0,
        beam: Beam { width: 4.0, places: 4, parse_width: 8.0, unknown_width: 5.0, parses: 12 },
        certain_width: 5.0,
        posterior_width: 8.0,
        joint: false,
        exact: false,
    };

    const DEFAULT: Self = Self {
        candidate_width: 9.0,
        candidates: 20,
        ctc: ctc::Pruning { overlap: 1e-3, width: 9.0, texts: 32 },
        edit_width: 9.0,
        graph_width: 25.0,
        beam: Beam { width: 6.5, places: 12, parse_width: 10.0, unknown_width: 6.0, parses: 24 },
        certain_width: 7.0,
        posterior_width: 10.0,
        joint: true,
        exact: false,
    };

    const ACCURATE: Self = Self {
        candidate_width: 12.0,
        candidates: 64,
        ctc: ctc::Pruning { overlap: 5e-4, width: 12.0, texts: 96 },
        edit_width: 12.0,
        graph_width: 50.0,
        beam: Beam { width: 10.0, places: 48, parse_width: 14.0, unknown_width: 10.0, parses: 64 },
        certain_width: 14.0,
        posterior_width: 14.0,
        joint: true,
        exact: false,
    };

    const EXACT: Self = Self {
        candidate_width: f32::INFINITY,
        candidates: usize::MAX,
        ctc: ctc::Pruning { overlap: 0.0, width: f32::INFINITY, texts: usize::MAX },
        edit_width: f32::INFINITY,
        graph_width: f64::INFINITY,
        beam: Beam::EXACT,
        certain_width: f32::INFINITY,
        posterior_width: f32::INFINITY,
        joint: true,
        exact: true,
    };

    pub(super) fn of(preset: Preset) -> Self {
        match preset {
            Preset::Fast => Self::FAST,
            Preset::Unspecified | Preset::Default => Self::DEFAULT,
            Preset::Accurate => Self::ACCURATE,
            Preset::Exact => Self::EXACT,
        }
    }
}
