"""Groups, written out: below this package a member such as S[child,2] is one more plain name."""
