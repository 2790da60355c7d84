//! The `ipula` command.

fn main() -> std::process::ExitCode {
    ipula::cli::main()
}
