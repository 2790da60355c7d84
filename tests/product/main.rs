//! The command, used as its users use it. These tests are one program so that they are linked once.

mod audits;
mod bad_input;
mod blemishes;
mod cameras;
mod clusters;
mod commands;
mod comparing;
mod faults;
mod interruptions;
mod kspace;
mod merging;
mod methods;
mod models;
mod own_data;
mod own_terms;
mod pooling;
mod posteriors;
mod questions;
mod real_scenes;
mod reference_data;
mod regressions;
mod rounds;
mod same_bits;
mod stored_format;
mod streaming;
mod support;
