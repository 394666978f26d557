package main

import (
	"bytes"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"slices"
)

var sizes = types.SizesFor("gc", "amd64")

// header is a Go package as C. Assembly gets each constant under its own name, each struct's size as
// sizeof_Type, and each field's offset as Type_Field. C also gets the structs, checked against those.
type header struct {
	macros, structs bytes.Buffer
	declared        map[string]bool
}

func abiHeader(dir string) ([]byte, error) {
	pkg, err := importer.ForCompiler(token.NewFileSet(), "source", nil).(types.ImporterFrom).ImportFrom("./"+dir, ".", 0)
	if err != nil {
		return nil, err
	}
	h := header{declared: map[string]bool{}}
	for _, name := range pkg.Scope().Names() {
		switch object := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			fmt.Fprintf(&h.macros, "#define %s %s\n", name, object.Val().ExactString())
		case *types.TypeName:
			h.declaration(object.Type(), "")
		}
	}
	return fmt.Appendf(nil, "#pragma once\n%s#ifndef __ASSEMBLER__\n#include <stdint.h>\n%s#endif\n", &h.macros, &h.structs), nil
}

// declaration returns the C for a field of a type, once any struct that it needs has been defined.
func (h *header) declaration(of types.Type, field string) string {
	switch layout := of.Underlying().(type) {
	case *types.Array:
		return h.declaration(layout.Elem(), fmt.Sprintf("%s[%d]", field, layout.Len()))
	case *types.Struct:
		name := of.(*types.Named).Obj().Name()
		h.define(name, layout)
		return fmt.Sprintf("struct %s %s", name, field)
	}
	// An i386 would align the widest numbers less.
	size, sign := sizes.Sizeof(of), ""
	if of.Underlying().(*types.Basic).Info()&(types.IsUnsigned|types.IsBoolean) != 0 {
		sign = "u"
	}
	return fmt.Sprintf("_Alignas(%d) %sint%d_t %s", size, sign, 8*size, field)
}

func (h *header) define(name string, layout *types.Struct) {
	if h.declared[name] {
		return
	}
	h.declared[name] = true
	var members, checks bytes.Buffer
	check := func(macro, expression string, value int64) {
		fmt.Fprintf(&h.macros, "#define %s %d\n", macro, value)
		fmt.Fprintf(&checks, "_Static_assert(%s == %s, \"C and Go disagree\");\n", expression, macro)
	}
	check("sizeof_"+name, "sizeof(struct "+name+")", sizes.Sizeof(layout))
	fields := slices.Collect(layout.Fields())
	for i, offset := range sizes.Offsetsof(fields) {
		field := fields[i].Name()
		if field == "_" {
			field = fmt.Sprint("padding", i)
		}
		fmt.Fprintf(&members, "\t%s;\n", h.declaration(fields[i].Type(), field))
		check(name+"_"+field, fmt.Sprintf("__builtin_offsetof(struct %s, %s)", name, field), offset)
	}
	fmt.Fprintf(&h.structs, "struct %s {\n%s};\n%s", name, &members, &checks)
}
