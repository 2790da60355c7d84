//! Reading users' files, one module per format.
