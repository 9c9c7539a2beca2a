//! What each preset keeps, at each stage.

use crate::Result;
use crate::api::Preset;
use crate::channel::check_ranges;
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

    /// `beam` replaces the preset's width.
    pub(super) fn of(preset: Preset, beam: Option<f32>) -> Result<Self> {
        check_ranges("config", &[("beam", beam.unwrap_or(1.0), 1.0, 20.0)])?;
        Ok(match preset {
            Preset::Fast => Self::within(beam.unwrap_or(4.0), false),
            Preset::Unspecified | Preset::Default => Self::within(beam.unwrap_or(7.0), true),
            Preset::Accurate => Self::within(beam.unwrap_or(10.0), true),
            Preset::Exact => Self::EXACT,
        })
    }

    /// Every stage keeps about as much as the search can use.
    fn within(width: f32, joint: bool) -> Self {
        let places = ((width / 1.8).exp2() as usize).clamp(2, 256);
        let candidate_width = width + 2.5;
        Self {
            candidate_width,
            candidates: (2 * places).clamp(8, 64),
            ctc: ctc::Pruning {
                overlap: 1e-3,
                width: candidate_width,
                texts: (3 * places).clamp(8, 96),
            },
            edit_width: 1.3 * width,
            graph_width: f64::from(4.0 * width),
            beam: Beam {
                width,
                places,
                parse_width: width + 3.0,
                unknown_width: width - 1.0,
                parses: (2 * places).clamp(12, 64),
            },
            certain_width: (width - 1.0).max(5.0),
            posterior_width: width + 3.5,
            joint,
            exact: false,
        }
    }
}
