pub mod settings; pub mod model; pub mod law; pub mod tuning;
