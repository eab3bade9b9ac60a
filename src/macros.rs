//! The setters, getters and option names that the public types have in common.

/// `seed`, `threads` and `on_progress`, for a builder with the fields `seed` and `control`.
macro_rules! run_setters {
    () => {
        /// Seeds every random choice (default 0). A seed fixes the result for any thread count.
        #[must_use]
        pub fn seed(mut self, seed: u64) -> Self {
            self.seed = seed;
            self
        }

        /// Uses this many threads (default: all cores).
        #[must_use]
        pub fn threads(mut self, threads: usize) -> Self {
            self.control.threads = Some(threads);
            self
        }

        /// Calls `callback` on the calling thread, about 20 times a second and once at the end.
        /// Returning `Break` stops the work with [`Error::Cancelled`](crate::Error::Cancelled).
        #[must_use]
        pub fn on_progress(
            mut self,
            callback: impl Fn($crate::Progress) -> std::ops::ControlFlow<()> + Send + Sync + 'static,
        ) -> Self {
            self.control.callback = Some(std::sync::Arc::new(callback));
            self
        }
    };
}

/// `threads`, for a model with that field.
macro_rules! model_threads {
    () => {
        /// Its methods use this many threads (default: all cores). The count is not stored.
        #[must_use]
        pub fn threads(self, threads: usize) -> Self {
            Self { threads: Some(threads), ..self }
        }

        pub(crate) fn control(&self) -> $crate::control::Control {
            $crate::control::Control { threads: self.threads, callback: None }
        }
    };
}

/// Builder methods that each set the field of their name.
macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident: $kind:ty),* $(,)?) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(mut self, $name: $kind) -> Self {
            self.$name = $name.into();
            self
        }
    )*};
}

/// Methods that each lend the field of their name.
macro_rules! getters {
    ($($(#[$doc:meta])* $name:ident: $kind:ty),* $(,)?) => {$(
        $(#[$doc])*
        pub fn $name(&self) -> &$kind {
            &self.$name
        }
    )*};
}

/// `FromStr` for an enum of options, with an error that lists them.
macro_rules! option_names {
    ($kind:ty, $parameter:literal, { $($name:literal => $value:expr),* $(,)? }) => {
        impl $kind {
            pub(crate) const NAMES: &[&str] = &[$($name),*];
        }

        impl std::str::FromStr for $kind {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                match text {
                    $($name => Ok($value),)*
                    _ => Err($crate::Error::parameter(
                        $parameter,
                        format!("got {text:?}; choose one of {:?}", Self::NAMES),
                    )),
                }
            }
        }
    };
}
